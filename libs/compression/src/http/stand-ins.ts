// The methods that take the place of a response's own. All responses share them: Nest 12 keeps a
// finished request through the next young collections, which copy all that hangs on it.
import type { ServerResponse } from 'node:http';
import type { Readable } from 'node:stream';
import type { ResponseMethods } from './node-response.js';

// A registered symbol, so that the ESM and CommonJS builds agree if an app loads both.
const WRITER = Symbol.for('nest-keel.response-compressor');

/** Takes the calls that the app makes on a response. */
export interface Writer {
  write(chunk: unknown, encoding: unknown, callback: unknown): boolean;
  end(chunk: unknown, encoding: unknown, callback: unknown): ServerResponse;
  flushHeaders(): void;
  flush(): void;
  /** Is told of each stream that is piped to the response. */
  watch(source: Readable): void;
}

type Wrapped = ServerResponse & { [WRITER]: Writer; flush: () => void };

export function writerOf(response: ServerResponse): Writer | undefined {
  return (response as Partial<Wrapped>)[WRITER];
}

/** Sends a response's calls to `writer`, and returns the methods that it had. */
export function standIn(response: ServerResponse, writer: Writer): ResponseMethods {
  const methods = response as ResponseMethods;
  const inner = {
    write: methods.write,
    end: methods.end,
    flushHeaders: methods.flushHeaders,
  };
  const wrapped = response as Wrapped;
  wrapped[WRITER] = writer;
  response.write = write;
  response.end = end;
  response.flushHeaders = flushHeaders;
  // That of `compression` works without its response, so apps pass it around as a callback.
  wrapped.flush = writer.flush.bind(writer);
  response.on('pipe', onPipe);
  return inner;
}

function write(this: Wrapped, chunk: unknown, encoding?: unknown, callback?: unknown): boolean {
  return this[WRITER].write(chunk, encoding, callback);
}

function end(
  this: Wrapped,
  chunk?: unknown,
  encoding?: unknown,
  callback?: unknown,
): ServerResponse {
  return this[WRITER].end(chunk, encoding, callback);
}

function flushHeaders(this: Wrapped): void {
  this[WRITER].flushHeaders();
}

function onPipe(this: Wrapped, source: Readable): void {
  this[WRITER].watch(source);
}
