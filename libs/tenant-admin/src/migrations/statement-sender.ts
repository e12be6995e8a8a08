import { AS_TEXT, type Db } from '@keel/postgres';
import { LOCK_NOT_AVAILABLE } from './contention.js';
import { warn, type Bounds } from './file-judge.js';
import { generatedRemedy } from './judge/rules.js';
import { MigrationError } from './migration.error.js';
import { firstLineOf, lineEnds, NO_TRANSACTION_REMEDY, type Statement } from './migration.js';
import { mayInstall, retarget, type Retargeting } from './text/source-schema.js';
import { namesSourceInString } from './text/source-strings.js';

export const ACTIVE_TRANSACTION = '25001';
const UNDEFINED_TABLE = '42P01';

// On a line of its own, in case the statement ends in a comment.
const SEPARATOR = '\n;';

const HINTS = new Map([
  [ACTIVE_TRANSACTION, `To run it, ${NO_TRANSACTION_REMEDY}.`],
  [LOCK_NOT_AVAILABLE, 'End the transaction that holds the lock, or raise migrations.lockRetries.'],
]);

const MEMBER_NAME = Object.entries({
  pg_class: 'relname',
  pg_proc: 'proname',
  pg_type: 'typname',
  pg_opclass: 'opcname',
  pg_collation: 'collname',
  pg_ts_config: 'cfgname',
  pg_ts_dict: 'dictname',
}).map(
  ([catalog, name]) =>
    `WHEN '${catalog}'::regclass THEN (SELECT ${name} FROM ${catalog} WHERE oid = d.objid)`,
);

const EXTENSION_MEMBERS = `
  SELECT DISTINCT CASE d.classid::regclass ${MEMBER_NAME.join(' ')} END AS name
  FROM pg_extension e, LATERAL (SELECT classid, objid FROM pg_depend
    WHERE refclassid = 'pg_extension'::regclass AND refobjid = e.oid AND deptype = 'e' OFFSET 0) d
  WHERE e.extnamespace = (SELECT oid FROM pg_namespace WHERE nspname = $1)`;

type ServerError = Error & { code?: string; position?: string; hint?: string };

/** The schema that files were generated for. */
export interface Source extends Pick<Retargeting, 'from' | 'isShared'> {
  /** The names of what the tenants' files create there. A table may be named like a function. */
  readonly ownNames: ReadonlySet<string>;
  /** The names of what the `shared` folder creates there. */
  readonly sharedNames: ReadonlySet<string>;
}

/** Sends a file's statements to one schema, and says where in the file a failure is. */
export class StatementSender {
  private members: ReadonlySet<string> | undefined;

  constructor(
    private readonly db: Db,
    private readonly schema: string,
    private readonly source: Source | undefined,
    private readonly bounds: Bounds | undefined,
  ) {}

  /** @throws MigrationError */
  async send(file: string, statements: readonly Statement[]): Promise<void> {
    if (!this.source) return this.sendAtOnce(file, statements);
    let batch: Statement[] = [];
    for (const statement of statements) {
      batch.push(await this.adapt(file, statement));
      if (!mayInstall(statement.text)) continue;
      await this.sendAtOnce(file, batch);
      [batch, this.members] = [[], undefined];
    }
    await this.sendAtOnce(file, batch);
  }

  /** The statement as it is sent to this schema. */
  async adapt(file: string, statement: Statement): Promise<Statement> {
    const { source, bounds, schema: to } = this;
    if (!source) return statement;
    const { from, ownNames, sharedNames } = source;
    const members = (this.members ??= await extensionMembers(this.db, from));
    const stays = (name: string): boolean =>
      !ownNames.has(name) && (members.has(name) || sharedNames.has(name));
    const text = retarget(statement.text, { ...source, to, stays });
    if (bounds && from !== to && namesSourceInString(text, { from, ownNames, stays })) {
      warn(bounds, file, {
        message:
          `The statement on line ${firstLineOf(statement)} names the schema ${JSON.stringify(from)} ` +
          'in a string, which sourceSchema leaves as it is, so every tenant would reach that schema.',
        hint: 'Take the schema out of the string, or use current_schema().',
      });
    }
    return { ...statement, text };
  }

  private async sendAtOnce(file: string, statements: readonly Statement[]): Promise<void> {
    if (statements.length === 0) return;
    const sql = statements.map(({ text }) => text).join(SEPARATOR);
    await this.db.query(sql).catch((error: unknown) => {
      const cause = error as ServerError;
      // PostgreSQL counts characters from 1, and JavaScript counts UTF-16 units from 0.
      const before = Array.from(sql)
        .slice(0, Number(cause.position) - 1)
        .join('');
      const what =
        cause.position === undefined ? 'it' : `line ${lineOf(statements, before.length)}`;
      throw this.explain(file, what, cause);
    });
  }

  /** The error for a failure of the file, or of what is done on its behalf. */
  explain(file: string, what: string, cause: ServerError): MigrationError {
    const hint = HINTS.get(cause.code ?? '') ?? cause.hint ?? this.hintAtSource(cause);
    const problem = `${what} failed in the schema ${JSON.stringify(this.schema)}: ${cause.message}.`;
    return new MigrationError(file, hint ? `${problem} ${hint}` : problem, { cause });
  }

  private hintAtSource({ code, message }: ServerError): string | undefined {
    const isGenerated = code === UNDEFINED_TABLE && message.includes('"public.') && !this.source;
    return isGenerated ? generatedRemedy('public') : undefined;
  }
}

function lineOf(statements: readonly Statement[], offset: number): number {
  let [rest, found] = [offset, 1];
  for (const { text, line } of statements) {
    if (rest < 0) break;
    found = line + lineEnds(text.slice(0, rest));
    rest -= text.length + SEPARATOR.length;
  }
  return found;
}

async function extensionMembers(db: Db, schema: string): Promise<Set<string>> {
  const query = { text: EXTENSION_MEMBERS, types: AS_TEXT };
  return new Set((await db.many<{ name: string }>(query, [schema])).map(({ name }) => name));
}
