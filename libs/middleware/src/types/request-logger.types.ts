import { DurationOption, parseOptions, StringOption } from '@keel/options';
import { Logger } from '@nestjs/common';
import { withTraits } from '../chain/traits.js';
import type { Middleware, MiddlewareContext } from '../middleware.interface.js';
import type { TypeEntry } from '../registry/catalog.js';
import { matchesNothing, PathsOption, type PathMatcher } from './paths.option.js';

const LONGEST_PATH = 512;

class RequestLoggerSchema {
  @StringOption({ allowEmpty: true }) prefix: string = '';
  @PathsOption() skipPaths: PathMatcher = matchesNothing;
}

class SlowRequestLoggerSchema extends RequestLoggerSchema {
  @DurationOption() threshold: number = 500;
}

export const requestLoggerType: TypeEntry = {
  aliases: { skipPaths: ['skipPath'] },
  create(config) {
    const logger = new Logger('Request');
    const options = parseOptions('request_logger', RequestLoggerSchema, config);
    return timed(options, 0, (line) => logger.log(line));
  },
};

export const slowRequestLoggerType: TypeEntry = {
  aliases: { skipPaths: ['skipPath'] },
  create(config) {
    const logger = new Logger('SlowRequest');
    const options = parseOptions('slow_request_logger', SlowRequestLoggerSchema, config);
    return timed(options, options.threshold, (line) => logger.warn(line));
  },
};

function timed(
  { prefix, skipPaths }: RequestLoggerSchema,
  threshold: number,
  write: (line: string) => void,
): Middleware {
  return withTraits({ unrouted: 'always' }, async (context, next) => {
    if (skipPaths(context.path)) return next();
    const start = performance.now();
    await next();
    const elapsed = performance.now() - start;
    if (elapsed >= threshold) write(`${prefix} ${describe(context, elapsed)}`.trim());
  });
}

/** Leaves out the query, which may hold secrets, and escapes whatever could disturb a terminal. */
function describe(context: MiddlewareContext, elapsed: number): string {
  const { request, response, status, requestId = '' } = context;
  const path = context.path.slice(0, LONGEST_PATH).replace(/[^!-~]/g, encodeURIComponent);
  const outcome = response.writableEnded ? status : 'aborted';
  return `${request.method ?? ''} ${path} ${outcome ?? 'aborted'} ${elapsed.toFixed(1)}ms ${requestId}`;
}
