import { channel } from 'node:diagnostics_channel';
import type { QueryResult } from 'pg';
import type { Executor } from '../executors/executor.js';
import type { Statement } from '../isolation/statement.js';
import { executeInTime } from './query-timeout.js';

const QUERIES = channel('nest-keel:dbpool-manager:query');

/** Executes a statement, and tells any subscriber how it went. Its parameters stay private. */
export function executeObserved(executor: Executor, statement: Statement): Promise<QueryResult> {
  return (QUERIES.hasSubscribers ? observe : executeInTime)(executor, statement);
}

/** It awaits, because a second `then` on the promise would cut the caller out of an error's stack. */
async function observe(executor: Executor, statement: Statement): Promise<QueryResult> {
  const since = performance.now();
  let error: unknown;
  try {
    return await executeInTime(executor, statement);
  } catch (thrown) {
    error = thrown;
    throw thrown;
  } finally {
    const durationMs = performance.now() - since;
    QUERIES.publish({ db: executor.key, text: statement.text, durationMs, error });
  }
}
