import { types } from 'node:util';
import { isPlain, isRecord } from '@keel/options';
import { isStreamed } from './copy-value.js';
import { DEEPEST, hasToJson } from './value-kinds.js';

/**
 * A value that `JSON.stringify` can write with nothing lost: a bigint as its digits, a Set as a
 * list and a Map as an object. What needs no change is not copied.
 */
export function plainJson(value: unknown, depth = 0): unknown {
  if (typeof value === 'bigint') return String(value);
  if (typeof value !== 'object' || value === null || hasToJson(value)) return value;
  if (depth > DEEPEST) throw new TypeError(`A result has a cycle, or over ${DEEPEST} levels.`);

  if (Array.isArray(value)) {
    const items = value.map((item) => plainJson(item, depth + 1));
    return items.every((item, index) => item === value[index]) ? value : items;
  }
  if (!isPlain(value)) {
    if (types.isSet(value)) return plainJson([...value], depth);
    if (types.isMap(value)) return plainJson(Object.fromEntries(value), depth);
    if (!isRecord(value) || isStreamed(value)) return value;
  }
  const fields = value as Record<string, unknown>;
  let changed: Record<string, unknown> | undefined;
  for (const key of Object.keys(fields)) {
    const item = plainJson(fields[key], depth + 1);
    if (item !== fields[key]) (changed ??= { ...fields })[key] = item;
  }
  return changed ?? value;
}
