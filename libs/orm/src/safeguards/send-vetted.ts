import type { DbHandle, QueryConfig } from '@keel/postgres';
import { checkLedger } from './migration-ledgers.js';
import { refusePrismaQuery } from './prisma-adapter.js';

/**
 * Calls `send`, unless a library is about to mix up tenants with this query. It does so at once for
 * an ordinary query, which must not lose its place before a commit.
 * @param db The pool's Db.
 * @param transaction The client's own, if the query is to run in it.
 */
export function sendVetted<T>(
  query: QueryConfig & { text: string },
  db: DbHandle,
  transaction: DbHandle | undefined,
  send: () => Promise<T>,
): Promise<T> {
  refusePrismaQuery(db, query);
  return checkLedger(transaction ?? db, query.text, query.values)?.then(send) ?? send();
}
