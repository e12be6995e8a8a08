import { AS_TEXT, type Db } from '@keel/postgres';

// What is in the schema, with its indexes, constraints and the like, and then what else needs it.
const FIRST_DEPENDENT = `
  WITH RECURSIVE inside (classid, objid) AS (
    SELECT d.classid, d.objid FROM pg_catalog.pg_depend d, pg_catalog.pg_namespace n
      WHERE n.nspname = $1 AND (d.refclassid, d.refobjid) = (n.tableoid, n.oid)
    UNION
    SELECT d.classid, d.objid FROM pg_catalog.pg_depend d, inside i
      WHERE (d.refclassid, d.refobjid) = (i.classid, i.objid) AND d.deptype <> 'n'
  )
  SELECT pg_catalog.pg_describe_object(d.classid, d.objid, d.objsubid) AS name
    FROM pg_catalog.pg_depend d, inside i
    WHERE (d.refclassid, d.refobjid) = (i.classid, i.objid)
      AND (d.classid, d.objid) NOT IN (TABLE inside)
    ORDER BY name LIMIT 1`;

/** Something outside a schema that DROP SCHEMA … CASCADE would take with it, such as a column. */
export async function firstDependent(db: Db, schema: string): Promise<string | undefined> {
  const query = { text: FIRST_DEPENDENT, types: AS_TEXT };
  return (await db.maybeOne<{ name: string }>(query, [schema]))?.name;
}
