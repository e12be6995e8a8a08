import { DbUnavailableError } from '@keel/db-errors';
import { redactPasswords } from '@keel/options';
import { reasonOf } from './connect-advice.js';

/** SQLSTATE classes: connection exception, insufficient resources, operator intervention. */
const PASSING_FAULT = /^(08|53|57)/;

export function timedOut(server: string, milliseconds: number): DbUnavailableError {
  return new DbUnavailableError(
    'acquire-timeout',
    `No connection to ${server} came free within ${milliseconds} ms. Look for slow queries and ` +
      'long transactions, or raise maxConnections or acquireTimeout.',
  );
}

export function queueFull(server: string, limit: number): DbUnavailableError {
  return new DbUnavailableError(
    'queue-full',
    `${limit} calls are already waiting for a connection to ${server}. Send fewer at once, or ` +
      'raise maxConnections or maxWaiting.',
  );
}

export function shuttingDown(): DbUnavailableError {
  return new DbUnavailableError('shutting-down', 'The pool manager has been shut down.');
}

export function unreachable(server: string, reason: string, cause?: Error): DbUnavailableError {
  const message = `Cannot connect to PostgreSQL at ${server}: ${reason}`;
  return new DbUnavailableError('unreachable', message, { cause });
}

/** An outage is a 503. A wrong password or a missing database stays the error that it is. */
export function connectFailure(server: string, thrown: unknown): Error {
  const error = Object(thrown) as Error & { code?: string; severity?: string };
  // An error from a poolFactory may quote the DSN.
  for (const key of ['message', 'stack'] as const) {
    if (typeof error[key] === 'string') Reflect.set(error, key, redactPasswords(error[key]));
  }
  const isMistake = error.severity
    ? !PASSING_FAULT.test(error.code ?? '')
    : error.name === 'DbError';
  return isMistake ? error : unreachable(server, reasonOf(error), error);
}
