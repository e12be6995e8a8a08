import { quoteIdentifier, type Db } from '@keel/postgres';
import type { Statement } from './migration.js';

const SHARDS_SCHEMAS = 'citus.enable_schema_based_sharding';

/** A schema with a Citus table is distributed already, or holds tables that tenants share. */
const IS_LOCAL = `SELECT FROM pg_catalog.pg_namespace n WHERE nspname = $1
  AND NOT EXISTS (SELECT FROM pg_catalog.pg_dist_schema WHERE schemaid = n.oid)
  AND NOT EXISTS (SELECT FROM pg_catalog.pg_dist_partition p JOIN pg_catalog.pg_class c ON c.oid = p.logicalrelid
    WHERE c.relnamespace = n.oid AND (p.partmethod <> 'n' OR p.repmodel = 't'))`;

/**
 * Creates a schema that Citus leaves on the coordinator for now. Its first files may distribute
 * tables that tenants share, which a distributed schema refuses. Call it in a transaction.
 */
export async function createLocalSchema(db: Db, name: string): Promise<void> {
  if (await shardsSchemas(db)) await db.query(`SET LOCAL ${SHARDS_SCHEMAS} = off`);
  await db.query(`CREATE SCHEMA ${quoteIdentifier(name)}`);
}

/** Puts a tenant's schema on a worker, where the cluster is set to do that with new schemas. */
export async function distributeSchema(db: Db, name: string): Promise<void> {
  if (name === 'public' || !(await shardsSchemas(db)) || !(await db.exists(IS_LOCAL, [name])))
    return;
  await db.query('SELECT pg_catalog.citus_schema_distribute($1::regnamespace)', [
    quoteIdentifier(name),
  ]);
}

/**
 * Once a transaction has sent a new type to the workers, Citus loses the sequence of a serial column
 * for any role but a superuser. Deferred, a type goes there with the first table that needs it.
 */
export async function deferNewTypes(db: Db, statements: readonly Statement[]): Promise<void> {
  if (!statements.some(({ text }) => /\bcreate\s+(type|domain)\b/i.test(text))) return;
  await db.query(
    `SELECT pg_catalog.set_config('citus.create_object_propagation', 'deferred', true)
      FROM pg_catalog.pg_extension WHERE extname = 'citus'`,
  );
}

function shardsSchemas(db: Db): Promise<boolean> {
  return db.exists(
    `SELECT FROM pg_catalog.pg_extension
      WHERE extname = 'citus' AND pg_catalog.current_setting('${SHARDS_SCHEMAS}', true) = 'on'`,
  );
}
