import { AS_TEXT, quoteIdentifier, type Db, type DbHandle, type DbTarget } from '@keel/postgres';
import { OWN_RELATIONS, TABLE_KINDS } from '../migrations/judge/own-objects.js';
import { SchemaLock } from '../migrations/schema-lock.js';

const ON_TABLES = 'SELECT, INSERT, UPDATE, DELETE';
const ON_SEQUENCES = 'USAGE, SELECT';

const OWNED_SCHEMA = `SELECT FROM pg_namespace n WHERE nspname = $1 AND pg_has_role(nspowner, 'USAGE')`;

const LACKS_USAGE = `${OWNED_SCHEMA} AND NOT has_schema_privilege($2::name, oid, 'USAGE')`;

// That everybody may use a schema, as they may use public, is no decision about this role.
const HAS_NO_RIGHTS = `${OWNED_SCHEMA}
  AND (NOT has_schema_privilege($2::name, oid, 'USAGE') OR has_schema_privilege('public', oid, 'USAGE'))
  AND NOT EXISTS (SELECT FROM aclexplode(nspacl) WHERE grantee = to_regrole(quote_ident($2)))
  AND NOT EXISTS (SELECT FROM ${OWN_RELATIONS} c WHERE CASE WHEN relkind IN ${TABLE_KINDS} THEN
    has_table_privilege($2::name, c.oid, 'DELETE')
    OR has_any_column_privilege($2::name, c.oid, 'SELECT, INSERT, UPDATE') END)`;

const GRANTABLE = `SELECT relname AS name, relkind AS kind FROM ${OWN_RELATIONS} c
  WHERE (relkind IN ${TABLE_KINDS} OR relkind = 'S') AND pg_has_role(relowner, 'USAGE')`;

/** The role that a target's statements run as, if it is not the DSN's own. */
export function roleOf({ settings = {} }: DbTarget): string | undefined {
  const role = Object.entries(settings).findLast(([name]) => name.toLowerCase() === 'role')?.[1];
  return role === 'none' ? undefined : role;
}

/**
 * Lets a role read and write the schema's tables, those of later files too, and look into the shared
 * schemas. A role that somebody has given rights there keeps just those: they may be few on purpose.
 */
export async function grantToRole(
  db: DbHandle,
  role: string,
  schema: string,
  sharedSchemas: readonly string[],
): Promise<void> {
  await new SchemaLock(db, schema).inTransaction(async (locked) => {
    if (await locked.exists(HAS_NO_RIGHTS, [schema, role])) await grantAll(locked, role, schema);
  });
  for (const name of [schema, ...sharedSchemas]) {
    if (!(await db.exists(LACKS_USAGE, [name, role]))) continue;
    await new SchemaLock(db, name).inTransaction((locked) => locked.query(usage(role, name)));
  }
}

async function grantAll(db: Db, role: string, schema: string): Promise<void> {
  const [to, place] = [quoteIdentifier(role), quoteIdentifier(schema)];
  const query = { text: GRANTABLE, types: AS_TEXT };
  const relations = await db.many<{ name: string; kind: string }>(query, [schema]);
  const grants = relations.map(({ name, kind }) => {
    const what = kind === 'S' ? `${ON_SEQUENCES} ON SEQUENCE` : `${ON_TABLES} ON TABLE`;
    return `GRANT ${what} ${place}.${quoteIdentifier(name)} TO ${to}`;
  });
  const later = [`${ON_TABLES} ON TABLES`, `${ON_SEQUENCES} ON SEQUENCES`].map(
    (what) => `ALTER DEFAULT PRIVILEGES IN SCHEMA ${place} GRANT ${what} TO ${to}`,
  );
  await db.query([usage(role, schema), ...grants, ...later].join(';'));
}

function usage(role: string, schema: string): string {
  return `GRANT USAGE ON SCHEMA ${quoteIdentifier(schema)} TO ${quoteIdentifier(role)}`;
}
