import { channel } from 'node:diagnostics_channel';
import { parseOptions } from '@keel/options';
import { HttpException, HttpStatus, ServiceUnavailableException } from '@nestjs/common';
import { withTraits, type Traits } from '../../chain/traits.js';
import type { TypeEntry } from '../../registry/catalog.js';
import { clientKey } from './client-key.js';
import { memoryCounter, type Counter, type Usage } from './counter.js';
import { announce } from './limit-headers.js';
import { checkRateLimit, RateLimitSchema } from './rate-limit.schema.js';
import { redisCounter } from './redis-counter.js';

const refusals = channel('nest-keel:middleware:rate-limited');

export const rateLimitType: TypeEntry = {
  aliases: { skipPaths: ['skipPath'] },
  create(config, { identity }) {
    const options = parseOptions('rate_limit', RateLimitSchema, config, checkRateLimit);
    const { key, max, skipPaths } = options;
    const keyOf = clientKey(key);

    let opening: Promise<Counter> | undefined;
    const start = (): Promise<Counter> =>
      (opening ??= options.redis ? redisCounter(options, identity) : memoryCounter(options));
    const stop = async (): Promise<void> => (await opening?.catch(() => undefined))?.close();
    const needsUser = typeof key === 'function' || key.startsWith('user');
    const traits: Traits = {
      start,
      stop,
      unrouted: needsUser ? 'fallback' : 'always',
      countsByAddress: key !== 'global',
    };

    return withTraits(traits, async (context, next) => {
      if (skipPaths(context.path)) return next();
      const client = await keyOf(context);
      const usage = await (await start()).count(client);
      if (!usage) {
        if (options.whenRedisDown === 'allow') return next();
        context.response.setHeader('Retry-After', 1);
        throw new ServiceUnavailableException('The rate limit cannot be checked.');
      }
      announce(context.response, options.headers, {
        max,
        window: options.window / 1000,
        remaining: Math.max(0, max - usage.consumedPoints),
        reset: secondsLeft(usage),
      });
      if (usage.consumedPoints <= max) return next();

      context.response.setHeader('Retry-After', secondsLeft(usage));
      refusals.publish({ key: client, max, method: context.request.method, path: context.path });
      const status = HttpStatus.TOO_MANY_REQUESTS;
      const body = HttpException.createBody(
        'Too many requests. Try again later.',
        'Too Many Requests',
        status,
      );
      throw new HttpException(body, status);
    });
  },
};

function secondsLeft({ msBeforeNext }: Usage): number {
  return Math.max(1, Math.ceil(msBeforeNext / 1000));
}
