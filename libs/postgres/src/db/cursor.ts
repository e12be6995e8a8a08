import { randomBytes } from 'node:crypto';
import { DbError } from '@keel/db-errors';
import type { QueryResultRow } from 'pg';
import type { Statement } from '../isolation/statement.js';
import type { Branch } from '../transactions/branch.js';
import { executeInTime } from './query-timeout.js';

/**
 * Reads a query through an SQL cursor, which leaves the connection free between batches, so the
 * loop's own statements can join the same transaction.
 * @param open Gives the transaction to read in, and whether it exists only for this cursor.
 */
export async function* readCursor<Row extends QueryResultRow>(
  open: () => Promise<{ branch: Branch; isOwn: boolean }>,
  query: Statement,
  batchSize: number,
): AsyncGenerator<Row, void, undefined> {
  const name = `keel_${randomBytes(8).toString('hex')}`;
  const { branch, isOwn } = await open();
  const fetch = reworded(query, `FETCH ${batchSize} FROM ${name}`);
  const { signal } = query;
  // The reader may never ask for another row, and the connection should not wait for it.
  const onAbort = (): void => void branch.scope.rollback();
  if (isOwn) signal?.addEventListener('abort', onAbort);
  let hasFailed = false;
  try {
    const declare = `DECLARE ${name} NO SCROLL CURSOR FOR ${query.text}`;
    await executeInTime(branch, { ...reworded(query, declare), values: query.values });
    for (let isFull = true; isFull;) {
      signal?.throwIfAborted();
      const { rows } = await executeInTime(branch, fetch);
      isFull = rows.length === batchSize;
      yield* rows as Row[];
    }
  } catch (error) {
    hasFailed = true;
    throw error;
  } finally {
    signal?.removeEventListener('abort', onAbort);
    if (isOwn) await (hasFailed ? branch.scope.rollback() : branch.scope.commit());
    else if (!hasFailed) await close(branch, reworded(query, `CLOSE ${name}`));
  }
}

export function checkBatchSize(batchSize: number): void {
  if (Number.isInteger(batchSize) && batchSize > 0 && batchSize < 2 ** 31) return;
  throw new DbError('invalid-argument', `batchSize must be 1 or more, not ${String(batchSize)}.`);
}

/** It fails only in a transaction that has failed or ended, which closes the cursor anyway. */
async function close(branch: Branch, statement: Statement): Promise<void> {
  await branch.execute({ ...statement, signal: undefined }).catch(() => undefined);
}

function reworded(query: Statement, text: string): Statement {
  const parts = [{ text, offset: 0, keyword: '', kind: 'plain' }] as const;
  return { ...query, text, parts, values: [], isSingle: true, isNamed: false };
}
