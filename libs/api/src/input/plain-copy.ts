import { isPlain } from '@keel/options';
import { InputError } from './input.error.js';

// class-transformer recurses without a bound, and takes quadratic time in an object's keys.
const DEEPEST = 64;
const MOST_KEYS = 5000;

/** class-transformer would call a `constructor` that a client sent. */
const UNSAFE_KEYS: ReadonlySet<string> = new Set(['__proto__', 'constructor']);

/**
 * Copies the lists and plain objects of a value into a form that is safe for class-transformer.
 * @throws InputError past a limit.
 */
export function plainCopy(value: unknown, depth = 1): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (depth > DEEPEST) throw tooComplex(`is nested more than ${DEEPEST} levels deep`);
  if (Array.isArray(value)) return value.map((item) => plainCopy(item, depth + 1));
  if (!isPlain(value)) return value;
  const entries = Object.entries(value);
  if (entries.length > MOST_KEYS) throw tooComplex(`has an object of over ${MOST_KEYS} fields`);
  const copy: Record<string, unknown> = {};
  for (const [key, entry] of entries) {
    if (!UNSAFE_KEYS.has(key)) copy[key] = plainCopy(entry, depth + 1);
  }
  return copy;
}

function tooComplex(problem: string): InputError {
  return new InputError([{ field: 'body', code: 'TOO_COMPLEX', message: `body ${problem}` }]);
}
