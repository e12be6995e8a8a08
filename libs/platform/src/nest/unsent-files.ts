// An older StreamableFile does not listen to its source, so a file that fails while its handler is
// still awaiting ends the process. Only the constructor sees the source in time.
import { EventEmitter } from 'node:events';
import { Readable } from 'node:stream';
import { types } from 'node:util';
import { StreamableFile } from '@nestjs/common';
import { warnOfChange } from '../versions/reliance.js';

/** Gives the source of every new file an 'error' listener, unless Nest or an earlier call has. */
export function guardUnsentFiles(): void {
  if (isGuarded()) return;
  // The narrower way first. One that has no effect is undone.
  for (const hook of [hookAssignment, hookTypeCheck]) {
    const undo = hook();
    if (isGuarded()) return;
    undo();
  }
  warnOfChange('@nestjs/common', 'a StreamableFile that fails before it is sent ends the process');
}

function isGuarded(): boolean {
  return new StreamableFile(new Readable()).getStream().listenerCount('error') > 0;
}

/** Nest 11 assigns `this.stream`. */
function hookAssignment(): () => void {
  Reflect.defineProperty(StreamableFile.prototype, 'stream', {
    configurable: true,
    set(this: StreamableFile, value: unknown) {
      const field = { value, configurable: true, enumerable: true, writable: true };
      Object.defineProperty(this, 'stream', field);
      if (value instanceof EventEmitter) value.on('error', ignore);
    },
  });
  return () => Reflect.deleteProperty(StreamableFile.prototype, 'stream');
}

/** Nest 12 defines that field, past any setter, but it asks Node whether the source is bytes. */
function hookTypeCheck(): () => void {
  const { isUint8Array } = types;
  Reflect.set(types, 'isUint8Array', (value: unknown): boolean => {
    if (isUint8Array(value)) return true;
    if (value instanceof EventEmitter && isInFileConstructor()) value.on('error', ignore);
    return false;
  });
  return () => Reflect.set(types, 'isUint8Array', isUint8Array);
}

/** V8 records only the frames below the given function, and none if it is not running. */
function isInFileConstructor(): boolean {
  const { stackTraceLimit } = Error;
  const trace: { stack?: unknown } = {};
  Reflect.set(Error, 'stackTraceLimit', 1);
  Error.captureStackTrace(trace, StreamableFile);
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  return /\n\s*\S/.test(String(trace.stack));
}

function ignore(): void {
  // The source keeps its error, and the reply finds it there.
}
