import { DbError } from '@keel/db-errors';
import {
  AS_TEXT,
  parseDsn,
  quoteIdentifier,
  type Databases,
  type Db,
  type DbHandle,
  type DbTarget,
} from '@keel/postgres';
import { Ledger } from '../migrations/ledger.js';
import type { Migration } from '../migrations/migration.js';
import { Migrator } from '../migrations/migrator.js';
import { Roster } from '../migrations/roster.js';
import { SchemaLock } from '../migrations/schema-lock.js';
import { firstDependent } from './dependents.js';
import { cannotDrop } from './drop-guard.js';

// With row security on and no tenant, an UPDATE of a shared table would quietly change no row.
const SETTINGS = { statement_timeout: '0', row_security: 'off' };

export interface SchemaAccess {
  readonly databases: Pick<Databases, 'borrow'>;
  readonly migrationsFolder: string | undefined;
}

/** A target's schema as its owner sees it: with no tenant, and without the target's settings. */
export class TenantSchema {
  private readonly lock: SchemaLock;

  private constructor(
    private readonly access: SchemaAccess,
    private readonly target: DbTarget,
    private readonly db: DbHandle,
    private readonly name: string,
  ) {
    this.lock = new SchemaLock(db, name);
  }

  static use<T>(
    access: SchemaAccess,
    target: DbTarget,
    work: (schema: TenantSchema) => Promise<T>,
  ): Promise<T> {
    return access.databases.borrow({ dsn: target.dsn, settings: SETTINGS }, async (db) => {
      const name = target.schema ?? (await defaultSchema(db));
      return work(new TenantSchema(access, target, db, name));
    });
  }

  async create(): Promise<void> {
    // IF NOT EXISTS would need the right to create a schema even where there is one.
    if (await this.exists(this.db)) return;
    await this.lock.inTransaction(async (db) => {
      if (!(await this.exists(db))) await db.query(`CREATE SCHEMA ${quoteIdentifier(this.name)}`);
    });
  }

  /** @param applied Collects the files as they commit, so that it is right after a failure too. */
  async migrate(migrations: readonly Migration[], applied: string[]): Promise<void> {
    if (migrations.length === 0) return;
    const { dsn, schema } = this.target;
    await this.access.databases.borrow({ dsn, schema, settings: SETTINGS }, (db) =>
      new Migrator(db, this.name, migrations).run((file) => applied.push(file)),
    );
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
  async admit(id: string, register: () => Promise<void>): Promise<void> {
    await this.access.databases.borrow(this.target, (db) => db.ping(), id);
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
    if (this.access.migrationsFolder === undefined || this.target.schema === undefined) return;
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
