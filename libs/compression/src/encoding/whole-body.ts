import type { MaybePromise } from '@keel/promises';
import { CODECS } from '../codings/codecs.js';
import { inlineLimit, isLightJob } from '../codings/levels.js';
import { insertPadding, randomPadding } from '../codings/padding.js';
import type { Recipe } from '../codings/recipe.js';
import { publishOverload, type Via } from '../events.js';
import type { BodyBytes } from './body-bytes.js';
import type { BodyCache } from './body-cache.js';
import type { WhenAbandoned, WorkQueue } from './work-queue.js';

/** A body that is ready to send. */
export interface WholeBody {
  readonly bytes: Uint8Array;
  /** Absent if the original is the better thing to send. */
  readonly via?: Via;
}

interface Resources {
  readonly cache: BodyCache;
  readonly queue: WorkQueue;
}

/** Encodes a whole body in the cheapest way that does not stall the event loop. */
export function encodeWholeBody(
  original: BodyBytes,
  recipe: Recipe,
  { cache, queue }: Resources,
  whenAbandoned: WhenAbandoned,
): MaybePromise<WholeBody> {
  const size = original.length;
  const { encoded, repeated } = cache.lookUp(original, recipe);
  const shorterOf = (output: Buffer, via: Via): WholeBody => {
    repeated?.keep(output);
    const padding = randomPadding(recipe);
    const bytes = padding ? insertPadding(output, padding) : output;
    return bytes.length < size ? { bytes, via } : { bytes: original.lasting() };
  };
  if (encoded) return shorterOf(encoded, 'cache');

  if (size <= inlineLimit(recipe)) return shorterOf(original.encodeSync(recipe), 'inline');

  const body = repeated?.body ?? original.lasting();
  if (queue.isFull) {
    publishOverload({ originalBytes: size });
    return { bytes: body };
  }
  return queue
    .run(
      { size, isLight: isLightJob(recipe, size) },
      () => encodeOnPool(body, recipe),
      whenAbandoned,
    )
    .then((output) => (output ? shorterOf(output, 'pool') : { bytes: body }));
}

function encodeOnPool(body: Uint8Array, recipe: Recipe): Promise<Buffer> {
  const codec = CODECS[recipe.coding];
  return new Promise((resolve, reject) => {
    codec.encode(body, codec.options(recipe, body.length), (error, output) => {
      if (error) reject(error);
      else resolve(output);
    });
  });
}
