import { Logger } from '@nestjs/common';
import type { Step } from '../chain/step.js';

/** Logs an error that middleware threw when the request had gone on or had its reply. */
export function reportLateError(error: unknown, { name }: Step): void {
  const { message, stack, code } = Object(error) as Partial<NodeJS.ErrnoException>;
  const hint =
    code === 'ERR_HTTP_HEADERS_SENT' || code === 'ERR_HTTP2_HEADERS_SENT'
      ? '. Set it before next(), or in context.beforeHeaders().'
      : '';
  new Logger('Middleware').error(
    `The middleware "${name}" failed too late to change the reply: ${message ?? String(error)}${hint}`,
    stack,
  );
}
