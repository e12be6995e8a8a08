import { channel } from 'node:diagnostics_channel';
import type { QueryResult } from 'pg';
import type { Executor } from '../executors/executor.js';
import type { Statement } from '../isolation/statement.js';

const QUERIES = channel('nest-keel:dbpool-manager:query');

/** Executes a statement, and tells any subscriber how it went. Its parameters stay private. */
export function executeObserved(executor: Executor, statement: Statement): Promise<QueryResult> {
  if (!QUERIES.hasSubscribers) return executor.execute(statement);
  const since = performance.now();
  const publish = (error: unknown): void => {
    const durationMs = performance.now() - since;
    QUERIES.publish({ db: executor.key, text: statement.text, durationMs, error });
  };
  const running = executor.execute(statement);
  running.then(() => publish(undefined), publish);
  return running;
}
