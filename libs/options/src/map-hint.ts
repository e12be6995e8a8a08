import { isRecord } from './text-values.js';

const MOST_SHOWN = 3;
const NAME = /^[\w.:/-]{1,64}$/;

/**
 * For a list that stands where a map belongs, a hint that shows that map. It has the list's names
 * and keys, and none of its other values, which may be secret.
 */
export function mapHint(value: unknown): string | undefined {
  if (!Array.isArray(value)) return undefined;
  const entries = value.filter(isRecord).flatMap(entriesFor);
  const shown = entries.length > MOST_SHOWN ? [...entries.slice(0, MOST_SHOWN), '…'] : entries;
  return `Write a map, with no dashes: { ${shown.join(', ') || 'name: …'} }`;
}

/** An item is `{ name: x, … }`, or it holds entries of the map as they are. */
function entriesFor(item: Record<string, unknown>): string[] {
  const { name, ...rest } = item;
  return typeof name === 'string' && NAME.test(name)
    ? [`${name}: { ${keysOf(rest).join(', ')} }`]
    : keysOf(item);
}

function keysOf(item: object): string[] {
  return Object.keys(item).flatMap((key) => (NAME.test(key) ? `${key}: …` : []));
}
