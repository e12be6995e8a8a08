import type { ServerResponse } from 'node:http';
import { cutOnDestroy } from '@keel/platform';
import type { Recipe } from '../codings/recipe.js';
import { EncodingStream } from '../encoding/encoding-stream.js';
import type { ResponseMethods } from './node-response.js';

/**
 * Puts an encoder between the app and a response. The app's listeners stay on the response, so that
 * adding and removing them works as ever, but `drain` now speaks of the encoder.
 */
export function openResponseStream(
  response: ServerResponse,
  write: ResponseMethods['write'],
  recipe: Recipe,
): EncodingStream {
  const stream = new EncodingStream(recipe, (chunk) => write.call(response, chunk));
  const emit = response.emit.bind(response) as (event: unknown, ...args: unknown[]) => boolean;

  // If the socket's drain reached the app, each would let another chunk into a full encoder.
  response.emit = (event: string | symbol, ...args: unknown[]): boolean => {
    if (event !== 'drain') return emit(event, ...args);
    stream.resumeOutput();
    return true;
  };
  stream.on('drain', () => emit('drain'));
  Object.defineProperty(response, 'writableNeedDrain', {
    get: () => stream.writableNeedDrain,
    configurable: true,
  });
  cutOnDestroy(response);
  return stream;
}
