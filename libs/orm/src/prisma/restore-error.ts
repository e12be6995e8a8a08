import type { Dispatch } from './dispatches.js';

interface PrismaError {
  readonly code?: unknown;
  readonly meta?: { readonly driverAdapterError?: { readonly cause?: { originalCode?: unknown } } };
}

/**
 * Prisma rebuilds every error. The pool manager's come back as they were thrown. PostgreSQL's stay
 * Prisma's, and get pg's error as their cause, by which `retries` knows a serialisation failure.
 */
export function restoreError(thrown: unknown, dispatch: Dispatch | undefined): unknown {
  const error = Object(thrown) as PrismaError;
  const sqlState = error.meta?.driverAdapterError?.cause?.originalCode;
  const failure = dispatch?.failures.get(sqlState ?? error.code);
  if (failure === undefined) return thrown;
  if (sqlState === undefined) return failure;
  return Object.defineProperty(error, 'cause', {
    value: failure,
    writable: true,
    configurable: true,
  });
}
