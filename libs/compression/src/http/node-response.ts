// What standing in for a Node response takes: its argument forms, its errors and its flags.
import type { ServerResponse } from 'node:http';
import { isUint8Array } from 'node:util/types';
import { isAbandoned, isHttp2 } from '@keel/platform';

export type Callback = (error?: Error | null) => void;

/** The methods that a response had before it was wrapped. Call them with the response as `this`. */
export interface ResponseMethods {
  readonly write: (chunk: unknown, encoding?: unknown, callback?: unknown) => boolean;
  readonly end: (chunk?: unknown, encoding?: unknown, callback?: unknown) => ServerResponse;
  readonly flushHeaders: () => void;
}

/** The callback of a `write` or an `end`, wherever it stands. */
export function callbackAmong(...values: unknown[]): Callback | undefined {
  return values.find((value) => typeof value === 'function') as Callback | undefined;
}

export function isChunk(chunk: unknown): boolean {
  return typeof chunk === 'string' || isUint8Array(chunk);
}

/** Whether the first argument of `end` is data. */
export function isData(chunk: unknown): boolean {
  return Boolean(chunk) && typeof chunk !== 'function';
}

/** The size of a chunk. What is no chunk has none, and is left for Node to refuse. */
export function sizeOf(chunk: unknown, encoding: unknown): number {
  if (typeof chunk === 'string') return Buffer.byteLength(chunk, encodingOf(encoding));
  return isUint8Array(chunk) ? chunk.length : 0;
}

export function bytesOf(chunk: unknown, encoding: unknown): Uint8Array {
  if (typeof chunk === 'string') return Buffer.from(chunk, encodingOf(encoding));
  if (isUint8Array(chunk)) return chunk;
  const code = chunk === null ? 'ERR_STREAM_NULL_VALUES' : 'ERR_INVALID_ARG_TYPE';
  const message = 'The "chunk" argument must be a string, a Buffer or a Uint8Array';
  throw Object.assign(new TypeError(message), { code });
}

/** As `bytesOf`, but text in UTF-8 stays text. */
export function textOrBytesOf(chunk: unknown, encoding: unknown): string | Uint8Array {
  const isText = typeof chunk === 'string' && (encodingOf(encoding) ?? 'utf8') === 'utf8';
  return isText ? chunk : bytesOf(chunk, encoding);
}

export function codedError(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

/** Reports a write after `end` as Node does: to the callback, and then as an event. */
export function refuseLateWrite(response: ServerResponse, callback: Callback | undefined): void {
  const error = codedError('ERR_STREAM_WRITE_AFTER_END', 'write after end');
  process.nextTick(() => {
    callback?.(error);
    if (!isAbandoned(response) && !isHttp2(response)) response.emit('error', error);
  });
}

/** Hides one of Node's read-only flags behind the value that the app should see. */
export function showFlag(
  response: ServerResponse,
  name: 'headersSent' | 'writableEnded',
  value: boolean,
): void {
  if (Object.hasOwn(response, name)) (response as Record<typeof name, boolean>)[name] = value;
  else Object.defineProperty(response, name, { value, writable: true, configurable: true });
}

function encodingOf(encoding: unknown): BufferEncoding | undefined {
  // Streams name the encoding of a Buffer so, and pass it on with text.
  return typeof encoding === 'string' && encoding !== 'buffer'
    ? (encoding as BufferEncoding)
    : undefined;
}
