import { DbError } from '@keel/db-errors';
import {
  AS_TEXT,
  endpointOf,
  parseDsn,
  quoteIdentifier,
  type Db,
  type DbHandle,
  type DbTarget,
} from '@keel/postgres';
import { createLocalSchema, distributeSchema } from '../migrations/citus.js';
import { Ledger, type LedgerName } from '../migrations/ledger.js';
import type { MigrationFiles } from '../migrations/migration-source.js';
import { Roster } from '../migrations/roster.js';
import { SchemaLock } from '../migrations/schema-lock.js';
import { firstDependent } from './dependents.js';
import { cannotDrop } from './drop-guard.js';
import {
  MigrationTrack,
  OWNER_SETTINGS,
  sharedSchemaOf,
  type SchemaAccess,
} from './migration-track.js';
import { grantToRole, roleOf } from './role-grants.js';
import { seedOnce, type Seed } from './seed.js';

/** A target's schema as its owner sees it: with no tenant, and without the target's settings. */
export class TenantSchema {
  /** The tenant's own files. */
  readonly track: MigrationTrack;
  private readonly lock: SchemaLock;

  private constructor(
    private readonly access: SchemaAccess,
    private readonly target: DbTarget,
    private readonly db: DbHandle,
    private readonly name: string,
    ledger: LedgerName = 'keel_migrations',
  ) {
    this.track = new MigrationTrack(access, target, db, name, ledger);
    this.lock = new SchemaLock(db, name);
  }

  static use<T>(
    access: SchemaAccess,
    target: DbTarget,
    work: (schema: TenantSchema) => Promise<T>,
  ): Promise<T> {
    return access.databases.borrow(
      { ...endpointOf(target), settings: OWNER_SETTINGS },
      async (db) => {
        const name = target.schema ?? (await defaultSchema(db));
        return work(new TenantSchema(access, target, db, name));
      },
    );
  }

  /** Where the `shared` folder's files run, in the same database. */
  get shared(): TenantSchema {
    const { access, db } = this;
    const target = { ...endpointOf(this.target), schema: sharedSchemaOf(access) };
    return new TenantSchema(access, target, db, target.schema, 'keel_shared_migrations');
  }

  async create(): Promise<void> {
    // IF NOT EXISTS would need the right to create a schema even where there is one.
    if (await this.exists(this.db)) return;
    await this.lock.inTransaction(async (db) => {
      if (!(await this.exists(db))) await createLocalSchema(db, this.name);
    });
  }

  /**
   * Applies the shared files that the database lacks, and then the tenant's.
   * @param applied Collects the tenant's as they commit, so that it is right after a failure too.
   */
  async migrate(files: MigrationFiles, applied: string[]): Promise<void> {
    await this.migrateShared(files, []);
    await this.track.migrate(files.own, applied, files.shared);
  }

  async migrateShared(files: MigrationFiles, applied: string[]): Promise<void> {
    if (files.shared.length === 0) return;
    await this.shared.create();
    await this.shared.track.migrate(files.shared, applied);
  }

  /** On Citus, puts it on a worker. Call it once its first files have run. */
  async distribute(): Promise<void> {
    if (this.target.schema === undefined || this.access.sharedSchemas.includes(this.name)) return;
    await this.lock.inTransaction((db) => distributeSchema(db, this.name));
  }

  /** Gives the role in each target's settings what it needs, unless it has been given rights. */
  async grant(targets: readonly DbTarget[]): Promise<void> {
    const shared = this.target.schema === undefined ? [] : this.access.sharedSchemas;
    for (const role of new Set(targets.flatMap((target) => roleOf(target) ?? []))) {
      await grantToRole(this.db, role, this.name, shared);
    }
  }

  /** @throws DbError if there is no such schema. */
  async assertExists(): Promise<void> {
    if (await this.exists(this.db)) return;
    const { place } = parseDsn(this.target.dsn);
    const message = `The schema ${JSON.stringify(this.name)} on ${place} does not exist. Correct the target.`;
    throw new DbError('missing-schema', message);
  }

  /** Notes in the schema that these tenants use it. */
  enrol(ids: readonly string[]): Promise<void> {
    return this.lock.inTransaction((db) => this.addToRoster(db, ids));
  }

  /** @throws DbError unless the tenant's data can have been copied here. */
  async assertRestored(hasMigrations: boolean): Promise<void> {
    const hasSchema = await this.exists(this.db);
    if (hasSchema && (!hasMigrations || (await new Ledger(this.db, this.name).exists()))) return;
    throw new DbError(
      'missing-schema',
      `The schema ${JSON.stringify(this.name)} on ${parseDsn(this.target.dsn).place} ` +
        `${hasSchema ? 'has no migration ledger' : 'does not exist'}, and move() copies no data. ` +
        'Restore a dump of the tenant there first.',
    );
  }

  /** Registers a tenant once its own context works here, and while nobody can drop the schema. */
  async admit(id: string, register: () => Promise<void>, seed?: Seed): Promise<void> {
    await this.grant([this.target]);
    const tryOut = async (db: DbHandle): Promise<void> => {
      await db.ping();
      if (seed) await seedOnce({ owner: this.db, tenant: db, schema: this.name, id }, seed);
    };
    await this.access.databases.borrow(this.target, tryOut, id);
    await this.lock.inTransaction(async (db) => {
      if (!(await this.exists(db))) {
        const message = `The schema ${JSON.stringify(this.name)} was dropped meanwhile. Try again.`;
        throw new DbError('missing-schema', message);
      }
      await this.addToRoster(db, [id]);
      await register();
    });
  }

  /** @throws DbError if the database knows of more that would go than the data of `id`. */
  async assertDroppable(id: string, db: Db = this.db): Promise<void> {
    const roster = new Roster(db, this.name);
    const other = await roster.firstBesides(id);
    if (other !== undefined) {
      throw cannotDrop(`${roster.table} says that ${JSON.stringify(other)} has used its schema`);
    }
    const dependent = await firstDependent(db, this.name);
    if (dependent !== undefined) throw cannotDrop(`${dependent} depends on its schema`);
  }

  /** @param assertUnused Called while nobody can be admitted. */
  drop(id: string, timeout: number, assertUnused: () => Promise<void>): Promise<void> {
    return this.lock.inTransaction(async (db) => {
      await assertUnused();
      await this.assertDroppable(id, db);
      await db.query(`SET LOCAL lock_timeout = ${Math.ceil(timeout)}`);
      await db.query(`DROP SCHEMA IF EXISTS ${quoteIdentifier(this.name)} CASCADE`);
    });
  }

  private async addToRoster(db: Db, ids: readonly string[]): Promise<void> {
    // With no migrations the role may have no right to write, and an unnamed schema is never dropped.
    if (this.access.migrations === undefined || this.target.schema === undefined) return;
    await new Roster(db, this.name).add(ids);
  }

  private exists(db: Db): Promise<boolean> {
    return db.exists('SELECT FROM pg_catalog.pg_namespace WHERE nspname = $1', [this.name]);
  }
}

async function defaultSchema(db: Db): Promise<string> {
  const query = { text: 'SELECT current_schema() AS name', types: AS_TEXT };
  const { name } = await db.one<{ name: string | null }>(query);
  if (name !== null) return name;
  const message = "No schema on the role's search path exists. Give the target a schema.";
  throw new DbError('missing-schema', message);
}
