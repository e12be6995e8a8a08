import { loadPeer } from '@keel/options';
import { LRUCache } from 'lru-cache';
import type * as Flexible from 'rate-limiter-flexible';
import type { RateLimitSchema } from './rate-limit.schema.js';

/** A client's use of its window, with the request that was just counted. */
export interface Usage {
  readonly consumedPoints: number;
  readonly msBeforeNext: number;
}

export interface Counter {
  /** Counts one request. Gives undefined if it could not be counted. */
  count(key: string): Promise<Usage | undefined>;
  close(): void;
}

export function loadLimiters(): Promise<typeof Flexible> {
  return loadPeer('rate-limiter-flexible', 'rate_limit', () => import('rate-limiter-flexible'));
}

/** Counts in this process. Past `maxKeys` clients, it forgets the one that was seen longest ago. */
export async function memoryCounter({ max, window, maxKeys }: RateLimitSchema): Promise<Counter> {
  const { RateLimiterMemory } = await loadLimiters();
  const limiter = new RateLimiterMemory({ points: max, duration: window / 1000 });
  // Bounded by size, since `max` would allocate for every key at once.
  const clients = new LRUCache<string, true>({
    maxSize: maxKeys,
    sizeCalculation: () => 1,
    dispose: (_seen, key) => void limiter.delete(key),
  });
  return {
    count(key) {
      if (!clients.get(key)) clients.set(key, true);
      // Unlike consume(), this does not reject when the client is over its limit.
      return limiter.penalty(key);
    },
    close: () => clients.clear(),
  };
}
