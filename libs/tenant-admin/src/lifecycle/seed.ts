import { AS_TEXT, quoteIdentifier, type Db, type DbHandle } from '@keel/postgres';
import { hasTable } from '../migrations/ledger.js';
import { SchemaLock } from '../migrations/schema-lock.js';

const TABLE = 'keel_seeds';
const FORMAT = 1;
const SET_ROLE = "SELECT pg_catalog.set_config('role', $1, true)";

/** Writes a new tenant's first rows, through a transaction of that tenant. */
export type Seed = (db: Db, tenantId: string) => unknown;

interface SeedPlace {
  readonly owner: DbHandle;
  /** Has the tenant's own context. */
  readonly tenant: DbHandle;
  readonly schema: string;
  readonly id: string;
}

/** The note that a tenant has been seeded commits with its rows, so a seed never runs twice. */
export async function seedOnce(
  { owner, tenant, schema, id }: SeedPlace,
  seed: Seed,
): Promise<void> {
  const table = `${quoteIdentifier(schema)}.${TABLE}`;
  await new SchemaLock(owner, schema).inTransaction(async (db) => {
    if (await hasTable(db, schema, TABLE)) return;
    await db.query(`CREATE TABLE ${table} (id text PRIMARY KEY, format integer NOT NULL)`);
  });
  const work = async (db: Db): Promise<void> => {
    const text = "SELECT pg_catalog.current_setting('role') AS role";
    const { role } = await db.one<{ role: string }>({ text, types: AS_TEXT });
    // The note is the owner's to write, and not that of the target's role.
    await db.query(SET_ROLE, [null]);
    const note = `INSERT INTO ${table} (id, format) VALUES ($1, $2) ON CONFLICT DO NOTHING`;
    const { rowCount } = await db.query(note, [id, FORMAT]);
    await db.query(SET_ROLE, [role]);
    if (rowCount === 1) await seed(db, id);
  };
  await tenant.transaction(work, { isolationLevel: 'read committed' });
}
