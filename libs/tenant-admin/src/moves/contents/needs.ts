import type { Site } from '../site/site.js';
import { literal, schemaOid } from '../site/sql-text.js';

export interface Extension {
  readonly name: string;
  readonly schema: string;
  /** Whether an object depends on it. Otherwise it is on the search path, for queries to use. */
  readonly isRequired: boolean;
}

/** A table, type or function in another schema. */
export interface OutsideObject {
  /** The function that finds it by name. */
  readonly finder: 'to_regclass' | 'to_regtype' | 'to_regprocedure';
  readonly name: string;
  /** For a rising sequence, the last number that it gave. */
  readonly position: string | null;
}

/** What a schema uses, and a dump of it does not hold. */
export interface Needs {
  readonly extensions: readonly Extension[];
  readonly objects: readonly OutsideObject[];
}

/** What is in the schema, with its indexes, defaults and the like, and what else that refers to. */
const used = (schema: string): string => `
  WITH RECURSIVE inside (classid, objid) AS (
    SELECT classid, objid FROM pg_depend
      WHERE refclassid = 'pg_namespace'::regclass AND refobjid = ${schemaOid(schema)}
    UNION SELECT d.classid, d.objid FROM pg_depend d, inside i
      WHERE (d.refclassid, d.refobjid) = (i.classid, i.objid) AND d.deptype <> 'n'
  ), used AS (
    SELECT DISTINCT d.refclassid AS classid, d.refobjid AS objid, e.refobjid AS extension,
        (d.refclassid, d.refobjid) IN (TABLE inside) AS is_inside
      FROM inside i JOIN pg_depend d USING (classid, objid)
      LEFT JOIN pg_depend e ON (e.classid, e.objid, e.deptype) = (d.refclassid, d.refobjid, 'e')
      WHERE NOT EXISTS (SELECT FROM pg_depend m
        WHERE (m.classid, m.objid, m.deptype) = (i.classid, i.objid, 'e'))
  )`;

export async function readNeeds(site: Site, sharedSchemas: readonly string[]): Promise<Needs> {
  const extensions = await site.rows<Extension>(
    `${used(site.schema)} SELECT * FROM (
      SELECT extname AS name, nspname AS schema,
          EXISTS (SELECT FROM used WHERE extension = x.oid) AS "isRequired"
        FROM pg_extension x JOIN pg_namespace n ON n.oid = extnamespace ORDER BY x.oid
    ) installed WHERE "isRequired" OR schema = ANY ($1)`,
    [[site.schema, ...sharedSchemas]],
  );
  const objects = await site.rows<OutsideObject>(`${used(site.schema)}
    SELECT finder, identity AS name, (SELECT last_value::text FROM pg_sequences
        WHERE format('%I.%I', schemaname, sequencename) = identity AND increment_by > 0) AS position
      FROM used, pg_identify_object(classid, objid, 0),
        (VALUES ('pg_class', 'to_regclass'), ('pg_type', 'to_regtype'), ('pg_proc', 'to_regprocedure'))
          finders (catalog, finder)
      WHERE classid = catalog::regclass AND extension IS NULL AND NOT is_inside
        AND schema <> quote_ident(${literal(site.schema)}) ORDER BY identity`);
  return { extensions, objects };
}
