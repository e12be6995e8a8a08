import type { ServerResponse } from 'node:http';
import { finished } from 'node:stream';
import { StreamableFile } from '@nestjs/common';
import { allowsBody } from '../http/http-syntax.js';
import { relyOn } from '../versions/reliance.js';

/** Nest gives each file its own copy of the defaults, so only their text identifies them. */
export function isDefault(file: StreamableFile, callback: 'errorHandler' | 'errorLogger'): boolean {
  return String(file[callback]) === String(new StreamableFile(new Uint8Array())[callback]);
}

export function checkFileDefaults(): void {
  relyOn(
    '@nestjs/common',
    "a StreamableFile's own error handler cannot be told from Nest's",
    () => {
      const file = new StreamableFile(new Uint8Array());
      const callbacks = ['errorHandler', 'errorLogger'] as const;
      if (!callbacks.every((callback) => isDefault(file, callback))) return false;
      file.setErrorHandler(() => undefined).setErrorLogger(() => undefined);
      return !callbacks.some((callback) => isDefault(file, callback));
    },
  );
}

/** A source that is destroyed with no error emits none, and a pipe would wait on it for ever. */
export function onCutShort(
  file: StreamableFile,
  response: ServerResponse,
  listener: (error: Error) => void,
): void {
  const stream = file.getStream();
  finished(stream, { writable: false }, (error) => {
    const isSilent = error?.code === 'ERR_STREAM_PREMATURE_CLOSE' && !stream.errored;
    // The adapters themselves destroy a source whose bytes the reply does not need.
    const isNeeded = response.req.method !== 'HEAD' && allowsBody(response.statusCode);
    if (isSilent && isNeeded && !response.writableEnded) listener(error);
  });
}

/** The app's own filter may answer next, and its body is not the file. */
export function dropFileHeaders(response: ServerResponse): void {
  response.removeHeader('content-type');
  response.removeHeader('content-length');
}
