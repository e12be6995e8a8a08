import type { Recipe } from './recipe.js';

/** The named levels, on gzip's scale. */
export const NAMED_LEVELS = { fastest: 1, balanced: -1, smallest: 9 } as const;

/** Up to this size a body has so few repeats that a cheap search finds nearly all of them. */
export const SHORT_BODY = 8 * 1024;

/** Brotli's 10 and 11 are left out: they suit a build step, not a waiting client. */
const BROTLI_QUALITIES = [0, 1, 2, 2, 3, 3, 4, 5, 7, 9];

/** A coding's own level for one on gzip's scale. A stream has no `size`. */
export function nativeLevel(recipe: Recipe, size: number | undefined): number {
  const { coding, level } = recipe;
  if (level === NAMED_LEVELS.balanced) return balancedLevel(recipe, size ?? Infinity);
  return coding === 'br' ? (BROTLI_QUALITIES[level] ?? level) : level;
}

/** The largest body that is compressed on the event loop, where it saves a trip to a thread. */
export function inlineLimit(recipe: Recipe): number {
  if (recipe.level > 6) return 8 * 1024;
  // At these levels brotli and zstd take about half of gzip's time.
  return isDeflate(recipe) ? 64 * 1024 : 128 * 1024;
}

/** Brotli and zstd never are: their encoders take megabytes on each thread that they run on. */
export function isLightJob(recipe: Recipe, size: number): boolean {
  return isDeflate(recipe) && size <= 4 * inlineLimit(recipe);
}

function isDeflate({ coding }: Recipe): boolean {
  return coding === 'gzip' || coding === 'deflate';
}

/**
 * Cheap levels that stay within 5% of the bytes that `compression` sends, as measured by
 * bench/compression-levels.ts. A longer search pays only in a larger body.
 */
function balancedLevel({ coding, isJson }: Recipe, size: number): number {
  if (coding === 'zstd') return 5;
  const isModest = size <= 2 * SHORT_BODY;
  // Brotli's 3 does without its dictionary of words and markup, which only JSON can spare.
  if (coding === 'br') return isModest && isJson ? 3 : 4;
  if (size <= SHORT_BODY) return 4;
  return isModest ? 5 : 6;
}
