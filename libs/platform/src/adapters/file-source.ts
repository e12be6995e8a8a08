// What the newer adapters do for a file's source, and the older ones leave to crash, hang or leak.
import type { ServerResponse } from 'node:http';
import { finished, PassThrough, Transform, type Readable } from 'node:stream';
import { isUint8Array } from 'node:util/types';
import type { StreamableFile } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { isAbandoned } from '../http/response-state.js';

/** Call it just before the adapter sends the file. What a newer one does again does no harm. */
export function prepareSource(
  file: StreamableFile,
  response: ServerResponse,
  adapter: AbstractHttpAdapter,
): void {
  const source = file.getStream();
  // Nest takes anything with a `pipe`.
  if (typeof Reflect.get(source, 'destroy') !== 'function') return;
  if (source.errored) {
    // An older adapter waits for an event that is over, so it gets a stream that has yet to emit it.
    replaceSource(file, new PassThrough().on('error', () => undefined).destroy(source.errored));
    return;
  }
  const isHead = response.req.method === 'HEAD';
  // If that method is only renamed, the chunks are checked twice.
  if ((source.readableObjectMode || isHead) && !('toWritableChunks' in adapter)) {
    replaceSource(file, relayOf(source, isHead));
  }
  // A pipe leaves its source open when the client goes.
  const sent = file.getStream();
  if (isAbandoned(response)) process.nextTick(release, sent);
  else response.once('close', () => release(sent));
}

/** A pipe throws where nothing catches if a chunk is not bytes, and reads a whole file for a HEAD. */
function relayOf(source: Readable, isHead: boolean): Readable {
  const relay = new Transform({
    objectMode: true,
    highWaterMark: 1,
    transform(chunk: unknown, _encoding, done) {
      if (typeof chunk !== 'string' && !isUint8Array(chunk)) done(wrongChunk(chunk));
      else if (isHead) this.push(null);
      else done(null, chunk);
    },
  });
  finished(source, { writable: false }, (error) => {
    if (error && !relay.readableEnded) relay.destroy(error);
  });
  finished(relay, { writable: false }, () => release(source));
  return source.pipe(relay);
}

function wrongChunk(chunk: unknown): Error {
  return new TypeError(
    `A StreamableFile can only send string and Uint8Array chunks, received ${typeof chunk}`,
  );
}

function replaceSource(file: StreamableFile, source: Readable): void {
  const getStream = (): Readable => source;
  file.getStream = getStream;
}

function release(source: Readable): void {
  if (!source.readableEnded) source.destroy();
}
