import type { Db } from '@keel/postgres';
import { claimedTables } from './judge/claimed-tables.js';
import { foresee } from './judge/foresight.js';
import { hasOwnTables } from './judge/own-objects.js';
import { describe, generatedRemedy, whyNotMeant } from './judge/rules.js';
import { watch, type Change, type Effects } from './judge/watch.js';
import { MigrationError } from './migration.error.js';
import { firstLineOf, type Statement } from './migration.js';
import type { MigrationWarnings } from './migrations.options.js';
import { mentionsIn, type Mentions } from './text/mentions.js';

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
    const { schema, sourceSchema } = this.bounds;
    const mentions = mentionsIn(statements);
    const effectsSince = await watch(this.db, schema, mentions);
    return async () => {
      const effects = await effectsSince();
      const claimed = await claimedTables(this.db, schema, sourceSchema, mentions);
      this.weigh(file, { ...effects, changes: [...effects.changes, ...claimed] }, mentions);
    };
  }

  /** For a statement that no transaction can hold, and that so must be judged before it runs. */
  async foresee(file: string, statement: Statement): Promise<void> {
    const { text } = statement;
    const { changes, mentions, isPartial } = await foresee(this.db, this.bounds.schema, text);
    const path = changes.map(({ schema }) => schema);
    const effects = { changes, path, crossedKey: undefined, isPathCleared: false, ownNames: [] };
    this.weigh(file, effects, mentions);
    if (!isPartial) return;
    warn(this.bounds, file, {
      message:
        `The statement on line ${firstLineOf(statement)} commits by itself, and builds SQL or ` +
        "sets search_path, so nothing can check that it stays in the tenant's schema.",
      hint: 'Write its SQL out, or take out its COMMIT.',
    });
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
    for (const file of new Set(found.map((each) => each.file))) {
      warn(this.bounds, file, {
        message: `It ${listed(found.filter((each) => each.file === file))}, outside the tenant's schema.`,
        hint: 'Move that to the migrations.shared folder, or set migrations.sourceSchema.',
      });
    }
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

/** @throws MigrationError under `strict`. */
export function warn(
  { warnings }: Bounds,
  file: string,
  words: Readonly<Record<'message' | 'hint', string>>,
): void {
  const [refused] = warnings.sift([{ code: 'migration-outside-schema', path: file, ...words }]);
  if (refused) throw refusal(file, `strict is on. ${refused.message} ${refused.hint}`);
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
