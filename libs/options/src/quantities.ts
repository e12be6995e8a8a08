/** Milliseconds, or text such as `'500ms'`, `'1m30s'` or `'24h'`. */
export type Duration = number | string;

/** Bytes, or text such as `'1kb'` or `'10 MB'`. A kilobyte is 1024 bytes, as in Express. */
export type Size = number | string;

const SECOND = 1000;
const MINUTE = 60 * SECOND;
const HOUR = 60 * MINUTE;

const DURATION_UNITS = unitTable([
  ['ms msec msecs millisecond milliseconds', 1],
  ['s sec secs second seconds', SECOND],
  ['m min mins minute minutes', MINUTE],
  ['h hr hrs hour hours', HOUR],
  ['d day days', 24 * HOUR],
  ['w week weeks', 7 * 24 * HOUR],
]);

const SIZE_UNITS = unitTable([
  ['b byte bytes', 1],
  ['k kb kib', 2 ** 10],
  ['m mb mib', 2 ** 20],
  ['g gb gib', 2 ** 30],
  ['t tb tib', 2 ** 40],
]);

const NUMBER = /^[+-]?(?:\d+(?:\.\d+)?|\.\d+)$/;
const AMOUNT = /(\d+(?:\.\d+)?|\.\d+)\s*([a-z]+)\s*/gy;

/** A finite number from a number or its decimal text; otherwise undefined. */
export function parseNumber(value: unknown): number | undefined {
  const number = typeof value === 'string' && NUMBER.test(value.trim()) ? Number(value) : value;
  return typeof number === 'number' && Number.isFinite(number) ? number : undefined;
}

/**
 * A duration in milliseconds, or undefined if it is unreadable. Only a bare number can be negative.
 * @param bareUnit The milliseconds that a number with no unit counts.
 */
export function parseDuration(value: unknown, bareUnit: number = 1): number | undefined {
  const bare = parseNumber(value);
  return bare === undefined ? sumAmounts(value, DURATION_UNITS) : bare * bareUnit;
}

/** A size in bytes, or undefined if it is unreadable. Only a bare number can be negative. */
export function parseSize(value: unknown): number | undefined {
  return parseNumber(value) ?? sumAmounts(value, SIZE_UNITS);
}

function sumAmounts(value: unknown, units: ReadonlyMap<string, number>): number | undefined {
  if (typeof value !== 'string') return undefined;
  const text = value.trim().toLowerCase();
  let total = 0;
  let length = 0;
  for (const [whole, amount, unit = ''] of text.matchAll(AMOUNT)) {
    total += Number(amount) * (units.get(unit) ?? NaN);
    length += whole.length;
  }
  const isWhole = length > 0 && length === text.length;
  return isWhole && Number.isFinite(total) ? Math.round(total) : undefined;
}

function unitTable(rows: [names: string, factor: number][]): ReadonlyMap<string, number> {
  return new Map(rows.flatMap(([names, factor]) => names.split(' ').map((name) => [name, factor])));
}
