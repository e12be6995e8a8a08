import type { Db } from '@keel/postgres';

/** Matches the names of the tables that nest-keel keeps in a schema. */
export const KEEL_TABLES = "'^keel_((shared_)?migrations(_extra)?|tenants|seeds)$'";

/**
 * The rows of pg_class in the schema `$1`, without nest-keel's own. pg_class has no index by
 * schema, so asking it would read every other tenant's entries; pg_depend has one. OFFSET 0 holds
 * the planner to this order.
 */
export const OWN_RELATIONS = `(
  SELECT c.* FROM pg_catalog.pg_depend d,
    LATERAL (SELECT * FROM pg_catalog.pg_class WHERE oid = d.objid OFFSET 0) c
  WHERE d.refclassid = 'pg_catalog.pg_namespace'::regclass
    AND d.refobjid = (SELECT oid FROM pg_catalog.pg_namespace WHERE nspname = $1)
    AND d.classid = 'pg_catalog.pg_class'::regclass AND c.relname !~ ${KEEL_TABLES}
  OFFSET 0)`;

/** The values of `relkind` for what has rows to read. */
export const TABLE_KINDS = "('r', 'p', 'f', 'v', 'm')";

/** Whether the schema has a table or a view that is neither nest-keel's nor an extension's. */
export function hasOwnTables(db: Db, schema: string): Promise<boolean> {
  const sql = `SELECT FROM ${OWN_RELATIONS} c WHERE relkind IN ${TABLE_KINDS} AND NOT EXISTS (
    SELECT FROM pg_catalog.pg_depend WHERE classid = 'pg_catalog.pg_class'::regclass
      AND objid = c.oid AND deptype = 'e' OFFSET 0) LIMIT 1`;
  return db.exists(sql, [schema]);
}
