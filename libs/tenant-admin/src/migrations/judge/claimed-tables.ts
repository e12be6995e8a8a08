import { AS_TEXT, quoteIdentifier, type Db } from '@keel/postgres';
import type { Mentions } from '../text/mentions.js';
import type { Change } from './watch.js';

const MAY_BE_SKIPPED = /\bcreate (?:\w+ )?table if not exists$/;

// CREATE TABLE locks the schema before it finds that the table exists.
const TRIED = `
  SELECT 'creates' AS verb, 'table' AS kind, n.nspname AS schema, c.relname AS name
  FROM unnest($2::text[]) target, pg_class c, pg_namespace n
  WHERE c.oid = to_regclass(target) AND n.oid = c.relnamespace AND n.nspname <> $1
    AND EXISTS (SELECT FROM pg_locks
      WHERE pid = pg_backend_pid() AND classid = 'pg_namespace'::regclass AND objid = n.oid)`;

/** The tables elsewhere that IF NOT EXISTS found there. The tenant comes to share them all the same. */
export async function claimedTables(
  db: Db,
  own: string,
  source: string | undefined,
  { targets }: Mentions,
): Promise<Change[]> {
  const names = targets.flatMap(({ lead, schema, name }) =>
    MAY_BE_SKIPPED.test(lead) && schema !== undefined && schema !== source
      ? [schema, name].map(quoteIdentifier).join('.')
      : [],
  );
  return names.length === 0 ? [] : db.many<Change>({ text: TRIED, types: AS_TEXT }, [own, names]);
}
