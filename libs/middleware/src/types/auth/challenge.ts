import { UnauthorizedException, type HttpExceptionOptions } from '@nestjs/common';
import type { MiddlewareContext } from '../../middleware.interface.js';

const HEADER = 'WWW-Authenticate';

/** RFC 9110 §15.5.2: a 401 must say how to sign in. */
export function unauthorized(
  { response }: MiddlewareContext,
  challenge: string,
  message: string,
  options: HttpExceptionOptions = {},
): UnauthorizedException {
  response.setHeader(HEADER, challenge);
  return new UnauthorizedException(message, { ...options, description: 'Unauthorized' });
}

/** Does the same for a 401 of a guard or a handler further on, unless that has a challenge of its own. */
export function challengeLater(context: MiddlewareContext, challenge: string): void {
  const { response } = context;
  context.beforeHeaders(() => {
    const isBare = response.statusCode === 401 && !response.hasHeader(HEADER);
    if (isBare) response.setHeader(HEADER, challenge);
  });
}
