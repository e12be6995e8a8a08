import { endpointOf, type Databases, type DbHandle, type DbTarget } from '@keel/postgres';
import { assertNoOtherHistory, recordBaseline } from '../migrations/baseline.js';
import type { RunRules } from '../migrations/file-run.js';
import { Ledger, type LedgerName, type Standing } from '../migrations/ledger.js';
import type { MigrationSource } from '../migrations/migration-source.js';
import type { Migration } from '../migrations/migration.js';
import { Migrator } from '../migrations/migrator.js';
import { SchemaLock } from '../migrations/schema-lock.js';
import { CREATES_IT, mentionsIn } from '../migrations/text/mentions.js';

export const OWNER_SETTINGS = {
  statement_timeout: '0',
  // With row security on and no tenant, an UPDATE of a shared table would quietly change no row.
  row_security: 'off',
  // The planner overrates the judge's catalog queries, and would take longer to compile than to run them.
  jit: 'off',
};

export interface SchemaAccess extends MigrationSource {
  readonly databases: Pick<Databases, 'borrow'>;
}

/** One folder's files in one schema: the tenant's in its own, or the shared ones in a database. */
export class MigrationTrack {
  /** @param db Reaches the database, whether or not the schema exists. */
  constructor(
    private readonly access: SchemaAccess,
    private readonly target: DbTarget,
    private readonly db: DbHandle,
    private readonly schema: string,
    private readonly ledger: LedgerName,
  ) {}

  /** @param applied Collects the files as they commit, so that it is right after a failure too. */
  async migrate(
    migrations: readonly Migration[],
    applied: string[],
    shared: readonly Migration[] = [],
  ): Promise<void> {
    if (migrations.length === 0) return;
    const owner = {
      ...endpointOf(this.target),
      schema: this.target.schema,
      settings: OWNER_SETTINGS,
    };
    const rules = this.rules(migrations, shared);
    await this.access.databases.borrow(owner, (db) =>
      new Migrator(db, rules, this.ledger, migrations).run((file) => applied.push(file)),
    );
  }

  /** Only reads. It fails as `migrate` would before its first file. */
  async standing(migrations: readonly Migration[]): Promise<Standing> {
    const ledger = new Ledger(this.db, this.schema, this.ledger);
    if (await ledger.exists()) return ledger.compare(migrations);
    await assertNoOtherHistory(this.db, ledger, migrations);
    return { applied: [], pending: migrations, unknown: [] };
  }

  /** Records files as having run, and gives the names of those that were not recorded yet. */
  baseline(files: readonly Migration[]): Promise<string[]> {
    return new SchemaLock(this.db, this.schema).inTransaction((db) =>
      recordBaseline(new Ledger(db, this.schema, this.ledger), files),
    );
  }

  private rules(own: readonly Migration[], shared: readonly Migration[]): RunRules {
    const { schema, access } = this;
    const { lockTimeout, lockRetries = 0, sourceSchema } = access.migrations ?? {};
    const common = { schema, lockTimeout, lockRetries, source: undefined, bounds: undefined };
    if (this.ledger === 'keel_shared_migrations') return common;
    // A target that names no schema and lands in public has the database, with all its schemas.
    const hasDatabase = this.target.schema === undefined && schema === 'public';
    const bounds = hasDatabase ? undefined : { schema, sourceSchema, warnings: access.warnings };
    if (sourceSchema === undefined) return { ...common, bounds };
    const source = {
      from: sourceSchema,
      isShared: sourceSchema !== schema && access.sharedSchemas.includes(sourceSchema),
      ownNames: namesCreatedIn(sourceSchema, own, sourceSchema),
      sharedNames: namesCreatedIn(sourceSchema, shared, sharedSchemaOf(access)),
    };
    return { ...common, bounds, source };
  }
}

/** The schema in which the `shared` folder's files run, and their ledger is. */
export function sharedSchemaOf({ sharedSchemas }: MigrationSource): string {
  return sharedSchemas[0] ?? 'public';
}

/** @param home Where the files put what they give no schema. */
function namesCreatedIn(schema: string, files: readonly Migration[], home: string): Set<string> {
  const targets = files.flatMap(({ statements }) => mentionsIn(statements).targets);
  const created = targets.filter(
    (each) => CREATES_IT.test(each.lead) && (each.schema ?? home) === schema,
  );
  return new Set(created.map(({ name }) => name));
}
