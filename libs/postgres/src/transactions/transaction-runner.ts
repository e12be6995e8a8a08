import { setTimeout as sleep } from 'node:timers/promises';
import type { CallerContext } from './caller.js';
import type { TransactionScope } from './transaction-scope.js';

/** serialization_failure and deadlock_detected */
const RETRYABLE = new Set<unknown>(['40001', '40P01']);
const FIRST_BACKOFF = 10;
const LONGEST_BACKOFF = 1_000;

/**
 * Runs work in a scope, and commits or rolls back by its outcome.
 * @param attempt Gives a fresh scope, and the work to do in it, for each try.
 */
export async function runInScope<T>(
  context: CallerContext,
  attempt: () => [scope: TransactionScope, work: () => T | Promise<T>],
): Promise<T> {
  for (let retry = 0; ; retry++) {
    const [scope, work] = attempt();
    try {
      const result = await context.within({ ...context.current, scope }, work);
      await scope.commit();
      return result;
    } catch (error) {
      await scope.rollback();
      const mayRetry = retry < (scope.options.retries ?? 0) && scope.canRunAgain;
      if (!mayRetry || !isRetryable(error)) throw error;
    }
    // At random, or the same transactions would collide again.
    await sleep(Math.random() * Math.min(FIRST_BACKOFF * 2 ** retry, LONGEST_BACKOFF));
  }
}

/** Query builders wrap pg's error in one of their own. */
function isRetryable(error: unknown): boolean {
  const { code, cause } = Object(error) as { code?: unknown; cause?: { code?: unknown } | null };
  return RETRYABLE.has(code) || RETRYABLE.has(cause?.code);
}
