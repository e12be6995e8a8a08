import type { Db } from '@keel/postgres';
import { namedChanges } from './judge/named-changes.js';
import { hasOwnTables } from './judge/own-objects.js';
import { describe, generatedRemedy, whyNotMeant } from './judge/rules.js';
import { watch, type Change, type Effects } from './judge/watch.js';
import { MigrationError } from './migration.error.js';
import type { Statement } from './migration.js';
import type { MigrationWarnings } from './migrations.options.js';
import { CREATES_IT, mentionsIn, type Mentions } from './text/mentions.js';

const MAY_BE_SKIPPED = /\bcreate (?:\w+ )?table if not exists$/;
const MOST_NAMED = 5;
const IF_MEANT = 'To run the file as it is, make "-- keel:outside-schema" its first line.';

/** Whose schema the files must stay in. */
export interface Bounds {
  readonly schema: string;
  readonly sourceSchema: string | undefined;
  readonly warnings: MigrationWarnings;
}

/** Holds the files of one transaction to the tenant's schema. */
export class FileJudge {
  private readonly outside = new Map<string, { file: string; change: Change }>();

  constructor(
    private readonly db: Db,
    private readonly bounds: Bounds,
  ) {}

  /**
   * Call it before the statements run, and its result after them.
   * @throws MigrationError from the result, if they did what nobody can have meant.
   */
  async watch(file: string, statements: readonly Statement[]): Promise<() => Promise<void>> {
    const { schema } = this.bounds;
    const mentions = mentionsIn(statements);
    const effectsSince = await watch(this.db, schema, mentions);
    return async () => {
      const effects = await effectsSince();
      // Where the table is there already, the tenant comes to share it all the same.
      const skipped = mentions.targets.filter(
        (target) =>
          MAY_BE_SKIPPED.test(target.lead) &&
          target.schema !== undefined &&
          !this.isSource(target.schema),
      );
      const claimed = await namedChanges(this.db, schema, 'creates', skipped);
      this.weigh(file, { ...effects, changes: [...effects.changes, ...claimed] }, mentions);
    };
  }

  /** For a statement that no transaction can hold, and that so must be judged before it runs. */
  async foresee(file: string, statement: Statement): Promise<void> {
    const mentions = mentionsIn([statement]);
    const verb = statement.keyword === 'drop' ? 'drops' : 'changes';
    // The name of a new index is looked for nowhere.
    const targets = mentions.targets.filter(
      ({ lead, schema }) => !CREATES_IT.test(lead) && !this.isSource(schema),
    );
    const changes = await namedChanges(this.db, this.bounds.schema, verb, targets);
    const path = changes.map(({ schema }) => schema);
    const effects = { changes, path, crossedKey: undefined, isPathCleared: false, ownNames: [] };
    this.weigh(file, effects, mentions);
  }

  /** The refusal that is due while the files have made tables elsewhere, and the tenant has none. */
  async emptyHanded(): Promise<MigrationError | undefined> {
    const { schema } = this.bounds;
    const made = [...this.outside.values()].find(
      ({ change }) => change.verb === 'creates' && change.kind === 'table',
    );
    if (!made || (await hasOwnTables(this.db, schema))) return undefined;
    return refusal(
      made.file,
      `it ${describe(made.change)}, which every tenant would share, and leaves the schema ` +
        `${JSON.stringify(schema)} with no table. Take "${made.change.schema}." out of the file. ` +
        `${generatedRemedy(made.change.schema)} A table for all belongs in migrations.shared.`,
    );
  }

  /**
   * Call it before the commit. It warns of what the files did outside the schema.
   * @throws MigrationError under `strict`, or if they leave the tenant nothing of its own.
   */
  async conclude(): Promise<void> {
    const due = await this.emptyHanded();
    if (due) throw due;
    const found = [...this.outside.values()];
    const warnings = [...new Set(found.map(({ file }) => file))].map((path) => ({
      code: 'migration-outside-schema' as const,
      path,
      message: `It ${listed(found.filter(({ file }) => file === path))}, outside the tenant's schema.`,
      hint: 'Move that to the migrations.shared folder, or set migrations.sourceSchema.',
    }));
    const [refused] = this.bounds.warnings.sift(warnings);
    if (refused) throw refusal(refused.path, `strict is on. ${refused.message} ${refused.hint}`);
  }

  private isSource(schema: string | undefined): boolean {
    return schema !== undefined && schema === this.bounds.sourceSchema;
  }

  private weigh(file: string, effects: Effects, mentions: Mentions): void {
    // Locks and row versions last as long as the transaction, so an earlier file's show again.
    const changes = effects.changes.filter((change) => !this.outside.has(identity(change)));
    const { schema, sourceSchema } = this.bounds;
    const problem = whyNotMeant({ ...effects, changes }, mentions, schema, sourceSchema);
    if (problem !== undefined) throw refusal(file, problem);
    for (const change of changes) this.outside.set(identity(change), { file, change });
  }
}

function identity({ kind, schema, name }: Change): string {
  return JSON.stringify([kind, schema, name]);
}

function listed(found: readonly { change: Change }[]): string {
  const named = found.slice(0, MOST_NAMED).map(({ change }) => describe(change));
  const rest = found.length - named.length;
  return named.join(', ') + (rest > 0 ? ` and ${rest} more` : '');
}

function refusal(file: string, problem: string): MigrationError {
  return new MigrationError(file, `refused, because ${problem} ${IF_MEANT}`);
}
