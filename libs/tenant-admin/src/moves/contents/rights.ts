import { RECORD } from '../fence/move-record.js';
import type { Site } from '../site/site.js';
import { isNotOfExtension, schemaOid } from '../site/sql-text.js';

/**
 * Owners and grants as SQL. pg_dump's own would name the source's role, which the destination may
 * lack. Here that role is CURRENT_USER, and every other keeps its name.
 */
export interface Rights {
  /** The roles that the destination must have. */
  readonly roles: readonly string[];
  /** Statements on the schema itself, each as the text before and after its name. */
  readonly onSchema: readonly (readonly [string, string])[];
  readonly onObjects: readonly string[];
}

interface Statement {
  readonly roles: readonly (string | null)[];
  readonly sql: string;
  readonly rest: string;
}

const nameOf = (role: string): string =>
  `(SELECT rolname FROM pg_roles WHERE oid = ${role} AND rolname <> current_user)`;

const sqlOf = (role: string): string => `CASE WHEN ${role} = 0 THEN 'PUBLIC'
  ELSE coalesce(quote_ident(${nameOf(role)}), 'CURRENT_USER') END`;

const GRANT_OPTION = `CASE WHEN is_grantable THEN ' WITH GRANT OPTION' END`;

/** `follows` marks what changes hands with its table. */
const objects = (schema: string): string => `
  WITH relations AS (SELECT * FROM pg_class c WHERE relnamespace = ${schemaOid(schema)}
    AND relkind IN ('r', 'p', 'v', 'm', 'f', 'S') AND relname <> '${RECORD}' AND ${isNotOfExtension('c')}
  ), objects (name, col, owner, acl, kind, follows) AS (
    SELECT CASE relkind WHEN 'S' THEN 'SEQUENCE ' ELSE 'TABLE ' END || oid::regclass, NULL,
        relowner, relacl, CASE relkind WHEN 'S' THEN 's' ELSE 'r' END,
        relkind = 'S' AND EXISTS (SELECT FROM pg_depend
          WHERE classid = 'pg_class'::regclass AND objid = oid AND deptype IN ('a', 'i'))
      FROM relations
    UNION ALL SELECT 'TABLE ' || oid::regclass, format(' (%I)', attname), relowner, attacl, 'c', true
      FROM relations JOIN pg_attribute ON attrelid = oid WHERE attacl IS NOT NULL AND NOT attisdropped
    UNION ALL SELECT 'ROUTINE ' || oid::regprocedure, NULL, proowner, proacl, 'f', false
      FROM pg_proc p WHERE pronamespace = ${schemaOid(schema)} AND ${isNotOfExtension('p')}
        AND NOT starts_with(proname, '${RECORD}_')
    UNION ALL SELECT 'TYPE ' || oid::regtype, NULL, typowner, typacl, 'T', false
      FROM pg_type t WHERE typnamespace = ${schemaOid(schema)} AND ${isNotOfExtension('t')}
        AND (typtype IN ('d', 'e', 'r') OR (SELECT relkind FROM pg_class WHERE oid = typrelid) = 'c')
  )`;

const entriesOf = (acl: string): string =>
  `SELECT grantee, privilege_type, is_grantable FROM aclexplode(nullif(${acl}, '{}'))`;

const USUAL = entriesOf('acldefault(kind::"char", owner)');

const onObjects = (schema: string): string => `${objects(schema)}
  SELECT 1 AS turn, ARRAY[${nameOf('owner')}] AS roles,
      format('ALTER %s OWNER TO %s', name, ${sqlOf('owner')}) AS sql
    FROM objects WHERE NOT follows AND ${nameOf('owner')} IS NOT NULL
  UNION ALL SELECT 2, '{}', format('REVOKE %s ON %s FROM %s', privilege_type, name, ${sqlOf('grantee')})
    FROM objects, LATERAL (${USUAL} EXCEPT ${entriesOf('acl')}) taken WHERE acl IS NOT NULL
  UNION ALL SELECT 3, ARRAY[${nameOf('grantee')}], format('GRANT %s%s ON %s TO %s%s',
      privilege_type, col, name, ${sqlOf('grantee')}, ${GRANT_OPTION})
    FROM objects, LATERAL (${entriesOf('acl')} EXCEPT ${USUAL}) given
  ORDER BY turn`;

const onSchema = (schema: string): string => `
  SELECT ARRAY[${nameOf('grantee')}] AS roles, format('GRANT %s ON SCHEMA ', privilege_type) AS sql,
      format(' TO %s%s', ${sqlOf('grantee')}, ${GRANT_OPTION}) AS rest
    FROM pg_namespace, LATERAL (${entriesOf("coalesce(nspacl, acldefault('n', nspowner))")}) given
    WHERE oid = ${schemaOid(schema)} AND CASE grantee
      WHEN 0 THEN nspname <> 'public' OR privilege_type = 'USAGE'
      ELSE ${nameOf('grantee')} <> 'pg_database_owner' END
  UNION ALL SELECT ARRAY[${nameOf('grantee')}, ${nameOf('defaclrole')}],
      format('ALTER DEFAULT PRIVILEGES FOR ROLE %s IN SCHEMA ', ${sqlOf('defaclrole')}),
      format(' GRANT %s ON %s TO %s%s', privilege_type, CASE defaclobjtype WHEN 'r' THEN 'TABLES'
        WHEN 'S' THEN 'SEQUENCES' WHEN 'f' THEN 'ROUTINES' ELSE 'TYPES' END,
        ${sqlOf('grantee')}, ${GRANT_OPTION})
    FROM pg_default_acl, LATERAL (${entriesOf('defaclacl')}) given
    WHERE defaclnamespace = ${schemaOid(schema)}`;

const inPolicies = (schema: string): string => `
  SELECT ARRAY(SELECT rolname FROM pg_roles WHERE oid = ANY (polroles)) AS roles
    FROM pg_policy JOIN pg_class c ON c.oid = polrelid WHERE relnamespace = ${schemaOid(schema)}`;

export async function readRights(site: Site): Promise<Rights> {
  const ofSchema = await site.rows<Statement>(onSchema(site.schema));
  const ofObjects = await site.rows<Omit<Statement, 'rest'>>(onObjects(site.schema));
  const ofPolicies = await site.rows<Pick<Statement, 'roles'>>(inPolicies(site.schema));
  const named = [...ofSchema, ...ofObjects, ...ofPolicies].flatMap(({ roles }) => roles);
  return {
    roles: [...new Set(named)].filter((role) => role !== null),
    onSchema: ofSchema.map(({ sql, rest }) => [sql, rest]),
    onObjects: ofObjects.map(({ sql }) => sql),
  };
}
