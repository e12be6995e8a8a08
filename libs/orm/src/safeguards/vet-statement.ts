import type { DbHandle, QueryInput } from '@keel/postgres';
import { checkLedger } from './migration-ledgers.js';
import { refusePrismaQuery } from './prisma-adapter.js';

/**
 * Refuses a statement by which a library is about to mix up tenants.
 * @param db The pool's Db.
 * @param target Where the statement will run: that Db, or the client's transaction.
 * @returns A promise only if it has to ask the server.
 */
export function vetStatement(
  db: DbHandle,
  target: DbHandle,
  sql: QueryInput,
  values: readonly unknown[] | undefined,
): Promise<void> | undefined {
  refusePrismaQuery(db, sql);
  if (typeof sql === 'string') return checkLedger(target, sql, values);
  return checkLedger(target, sql.text, values ?? sql.values);
}
