// An ORM's migrator notes in a table what it has run. Where tenants with a schema each would share
// that table, it migrates the first, and reports success for the rest.
import { DbError } from '@keel/db-errors';
import { isTenantKey, type Db, type DbHandle } from '@keel/postgres';

interface Migrator {
  readonly name: string;
  /** What it always sends before its first migration. It names the ledger or the ledger's lock. */
  readonly statement: RegExp;
  readonly firstValue?: unknown;
  /** Its option for the schema of the ledger. */
  readonly option: string;
}

const TABLE = String.raw`((?:"(?:[^"]|"")+"\.)?"(?:[^"]|"")+")`;

const MIGRATORS: readonly Migrator[] = [
  {
    name: 'Drizzle',
    statement: new RegExp(`^select id, hash, created_at from ${TABLE} order by created_at desc`),
    option: 'migrationsSchema',
  },
  {
    name: 'Kysely',
    statement: new RegExp(String.raw`^select "id" from ${TABLE} where "id" = \$1$`),
    firstValue: 'migration_lock',
    option: 'migrationTableSchema',
  },
  {
    name: 'Knex',
    statement: new RegExp(String.raw`^update ${TABLE} set "is_locked" = \$1 where "is_locked" =`),
    firstValue: 1,
    option: 'schemaName',
  },
];

interface Layout {
  readonly schema: string;
  /** Null if the search path does not reach the table. */
  readonly ledgerSchema: string | null;
  readonly tableName: string | null;
  /** The ledger, as SQL, if it can be told from the name of the table. */
  readonly ledger: string | null;
  readonly hasTables: boolean;
  /** Whether there is a schema that looks like a tenant's: empty, or with a table like ours. */
  readonly hasNeighbours: boolean;
}

const LAYOUT = `
  WITH own AS (
    SELECT relname, relkind FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace
    WHERE nspname = current_schema()
  )
  SELECT current_schema() AS schema, n.nspname AS "ledgerSchema", c.relname AS "tableName",
    to_regclass(regexp_replace($1, '_lock"$', '"'))::text AS ledger,
    EXISTS (SELECT FROM own) AS "hasTables",
    EXISTS (
      SELECT FROM pg_namespace other
      WHERE other.nspname !~ '^(pg_|information_schema$)' AND other.nspname <> current_schema()
        AND other.oid <> n.oid
        AND (
          EXISTS (
            SELECT FROM pg_class JOIN own USING (relname, relkind) WHERE relnamespace = other.oid
          )
          OR other.nspname <> 'public'
            AND NOT EXISTS (SELECT FROM pg_class WHERE relnamespace = other.oid)
            AND NOT EXISTS (SELECT FROM pg_proc WHERE pronamespace = other.oid)
        )
    ) AS "hasNeighbours"
  FROM (SELECT) one
  LEFT JOIN pg_class c ON c.oid = to_regclass($1)
  LEFT JOIN pg_namespace n ON n.oid = c.relnamespace`;

/** Undefined for an ordinary statement. For a migrator's, it rejects if the ledger may be shared. */
export function checkLedger(
  db: DbHandle,
  text: string,
  values: readonly unknown[] | undefined,
): Promise<void> | undefined {
  for (const migrator of MIGRATORS) {
    const table = values?.[0] === migrator.firstValue && migrator.statement.exec(text)?.[1];
    if (!table) continue;
    if (isTenantKey(db.keyFor(db.context.current))) return refuseIfShared(db, migrator, table);
  }
  return undefined;
}

async function refuseIfShared(db: DbHandle, migrator: Migrator, table: string): Promise<void> {
  const layout = await db.one<Layout>(LAYOUT, [table]);
  if (!(await mayBeShared(db, layout))) return;
  throw new DbError(
    'unsupported-orm',
    `${migrator.name}'s migrator would go by a record of migrations that is outside this ` +
      `tenant's schema ${JSON.stringify(layout.schema)}, and so skip those that another tenant ` +
      "has run. Use DbPoolManagerModule's migrations option with TenantAdmin.migrateAll(), or " +
      `set ${migrator.option} to each tenant's own schema.`,
  );
}

async function mayBeShared(db: Db, layout: Layout): Promise<boolean> {
  const { schema, ledgerSchema, tableName, ledger } = layout;
  // Kysely has seen another tenant's ledger, and has made none for this one.
  if (ledgerSchema === null || tableName === null) return true;
  if ([ledgerSchema, tableName].some((name) => isNamedFor(schema, name))) return false;
  // A tenant in public has the database to itself, or shares its tables, whatever else is there.
  if (schema !== 'public' && layout.hasNeighbours) return true;
  // Migrations have run, and have left nothing here.
  return !layout.hasTables && ledger !== null && (await db.exists(`SELECT FROM ${ledger}`));
}

/** Such as `acme`, `acme_migrations` or `drizzle_acme` for the schema `acme`. */
function isNamedFor(schema: string, name: string): boolean {
  return `_${name}_`.includes(`_${schema}_`);
}
