import { AS_TEXT, quoteIdentifier, type Db } from '@keel/postgres';
import type { Target } from '../text/mentions.js';
import type { Change } from './watch.js';

const OUTSIDE = `
  SELECT n.nspname AS schema, c.relname AS name,
    CASE WHEN c.relkind IN ('i', 'I') THEN 'index' ELSE 'table' END AS kind
  FROM unnest($2::text[]) target, pg_class c, pg_namespace n
  WHERE c.oid = to_regclass(target) AND n.oid = c.relnamespace AND n.nspname <> $1`;

// CREATE TABLE locks the schema before it finds that the table exists.
const WAS_TRIED = `EXISTS (SELECT FROM pg_locks
  WHERE pid = pg_backend_pid() AND classid = 'pg_namespace'::regclass AND objid = n.oid)`;

/** What statements do to the tables that they name, where that leaves no trace to be judged. */
export async function namedChanges(
  db: Db,
  own: string,
  verb: Change['verb'],
  targets: readonly Target[],
): Promise<Change[]> {
  if (targets.length === 0) return [];
  const names = targets.map(({ schema, name }) =>
    (schema === undefined ? [name] : [schema, name]).map(quoteIdentifier).join('.'),
  );
  const query = {
    text: verb === 'creates' ? `${OUTSIDE} AND ${WAS_TRIED}` : OUTSIDE,
    types: AS_TEXT,
  };
  const rows = await db.many<Omit<Change, 'verb'>>(query, [own, names]);
  return rows.map((row) => ({ verb, ...row }));
}
