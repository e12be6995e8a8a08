import type { QueryResult } from 'pg';
import type { Executor } from '../executors/executor.js';
import type { Statement } from '../isolation/statement.js';

/** Executes a statement within its `query_timeout`. Unlike pg, it also stops it on the server. */
export function executeInTime(executor: Executor, statement: Statement): Promise<QueryResult> {
  const { timeout } = statement;
  return timeout > 0 ? race(executor, statement, timeout) : executor.execute(statement);
}

async function race(executor: Executor, statement: Statement, ms: number): Promise<QueryResult> {
  const { signal } = statement;
  signal?.throwIfAborted();
  const aborter = new AbortController();
  // pg's own words, by which callers know this error. It is made here for the caller's stack.
  const timedOut = new Error('Query read timeout');
  const timer = setTimeout(() => aborter.abort(timedOut), ms);
  const onAbort = (): void => aborter.abort(signal?.reason);
  signal?.addEventListener('abort', onAbort);
  try {
    return await executor.execute({ ...statement, signal: aborter.signal });
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', onAbort);
  }
}
