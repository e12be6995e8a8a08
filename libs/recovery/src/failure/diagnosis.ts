import { STATUS_CODES } from 'node:http';
import { isNativeError } from 'node:util/types';
import { isThenable } from '@keel/promises';
import { HttpException } from '@nestjs/common';
import type { Policy } from '../recovery.schema.js';

export const UNEXPECTED_MESSAGE = 'Internal server error';

/** What a thrown value means to the client. */
export interface Diagnosis {
  readonly status: number;
  /** In Nest's own format. */
  readonly body: object;
  /** An unexpected error has none. */
  readonly exception: HttpException | undefined;
  /** Whether the thrower meant an HTTP error, and so may have set headers for it. */
  readonly keepsHeaders: boolean;
}

export const UNEXPECTED: Diagnosis = {
  status: 500,
  body: Object.freeze({ statusCode: 500, message: UNEXPECTED_MESSAGE }),
  exception: undefined,
  keepsHeaders: false,
};

/** The signatures of `http-errors`, which body parsers throw, and of Fastify's own errors. */
interface AdapterError extends Error {
  readonly status?: unknown;
  readonly statusCode?: unknown;
  readonly expose?: unknown;
  readonly code?: unknown;
}

/** Decides what anything that can be thrown stands for, and never throws. */
export function diagnose(
  error: unknown,
  mappers: Policy['mappers'] = [],
  onMapperFault: (fault: unknown) => void = () => undefined,
): Diagnosis {
  try {
    if (error instanceof HttpException) return diagnosisOf(error, true);
    const mapped = map(error, mappers, onMapperFault);
    if (mapped) return diagnosisOf(mapped, false);
    const refusal = adapterRefusal(error);
    return refusal ? diagnosisOf(refusal, true) : UNEXPECTED;
  } catch {
    // The value's getters or traps throw. It is logged like any other unexpected error.
    return UNEXPECTED;
  }
}

/** Whether a reply can end with this status. A 1xx would leave the client waiting. */
export function isFinalStatus(status: unknown): status is number {
  return typeof status === 'number' && Number.isInteger(status) && status >= 200 && status <= 599;
}

/** The body that says no more than the status does. */
export function plainBody(status: number): object {
  return { statusCode: status, message: statusText(status) };
}

export function statusText(status: number): string {
  return STATUS_CODES[status] ?? 'Error';
}

function map(
  error: unknown,
  mappers: Policy['mappers'],
  onFault: (fault: unknown) => void,
): HttpException | undefined {
  for (const mapper of mappers) {
    try {
      const result: unknown = mapper(error);
      if (result instanceof HttpException) return result;
      if (isThenable(result)) result.then(undefined, onFault);
      if (result)
        throw new TypeError('A mapper must return an HttpException or undefined, at once.');
    } catch (fault) {
      // Rethrowing is a common way to say "not mine".
      if (fault !== error) onFault(fault);
    }
  }
  return undefined;
}

/** A bare `statusCode` is not enough: an SDK's 401 is about our credentials, not the client's. */
function adapterRefusal(error: unknown): HttpException | undefined {
  if (!isNativeError(error) && !(error instanceof Error)) return undefined;
  const { name, message, status, statusCode, expose, code } = error as AdapterError;
  if (!isFinalStatus(statusCode) || statusCode < 400 || statusCode >= 500) return undefined;
  const isHttpError = typeof expose === 'boolean' && status === statusCode;
  if (!isHttpError && name !== 'FastifyError' && code !== 'FST_ERR_VALIDATION') return undefined;
  const shown = expose === false ? statusText(statusCode) : message;
  return new HttpException(shown, statusCode, { cause: error });
}

function diagnosisOf(exception: HttpException, keepsHeaders: boolean): Diagnosis {
  const status = exception.getStatus();
  if (!isFinalStatus(status)) return UNEXPECTED;
  return { status, body: bodyOf(exception, status), exception, keepsHeaders };
}

function bodyOf(exception: HttpException, status: number): object {
  const response: unknown = exception.getResponse();
  // As JSON, an HTTP client's error would show its request, with the credentials.
  if (isNativeError(response) || response instanceof Error) return plainBody(status);
  if (typeof response === 'object' && response !== null) return response;
  const { errorCode } = exception as { errorCode?: unknown };
  return { statusCode: status, message: response, ...(errorCode !== undefined && { errorCode }) };
}
