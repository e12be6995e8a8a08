import { loadPeer, redactPasswords } from '@keel/options';
import { Logger } from '@nestjs/common';
import { digest } from './client-key.js';
import { loadLimiters, memoryCounter, type Counter } from './counter.js';
import type { RateLimitSchema } from './rate-limit.schema.js';

const CONNECT_TIMEOUT = 2000;

const MEANWHILE = {
  memory: 'each process counts by itself',
  allow: 'requests are not limited',
  deny: 'requests get 503',
} as const;

/** Counts in Redis, with every process that has an equal reference. */
export async function redisCounter(options: RateLimitSchema, identity: string): Promise<Counter> {
  const { RateLimiterRedis } = await loadLimiters();
  const { Redis } = await loadPeer('ioredis', 'rate_limit with redis', () => import('ioredis'));
  const standIn = options.whenRedisDown === 'memory' ? await memoryCounter(options) : undefined;

  // No request waits for a connection, and no command is queued or sent a second time.
  const client = new Redis(options.redis, {
    lazyConnect: true,
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
    connectTimeout: CONNECT_TIMEOUT,
    // Its default keeps the process alive for two seconds after a close while Redis is down.
    disconnectTimeout: 0,
    commandTimeout: options.redisTimeout,
    socketTimeout: options.redisTimeout * 2,
  });
  const limiter = new RateLimiterRedis({
    storeClient: client,
    // A count keeps the expiry that it began with, so a changed window needs new ones.
    keyPrefix: `${options.redisPrefix}:${digest(`${identity} ${options.window}`)}`,
    points: options.max,
    duration: options.window / 1000,
  });

  const logger = new Logger('Middleware');
  let isDown = false;
  const noteDown = (error: unknown): void => {
    if (isDown) return;
    isDown = true;
    const { message, code } = error as NodeJS.ErrnoException;
    logger.warn(
      `rate_limit cannot use Redis (${redactPasswords(message || String(code))}). ` +
        `Until it can, ${MEANWHILE[options.whenRedisDown]}.`,
    );
  };
  await client.on('error', noteDown).connect().catch(noteDown);

  return {
    async count(key) {
      try {
        const usage = await limiter.penalty(key);
        if (isDown) logger.log('rate_limit is using Redis again.');
        isDown = false;
        return usage;
      } catch (error) {
        noteDown(error);
        return standIn?.count(key);
      }
    },
    close() {
      client.disconnect();
      standIn?.close();
    },
  };
}
