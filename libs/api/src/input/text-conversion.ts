import { parseBoolean, parseList } from '@keel/options';
import { isISO8601 } from 'class-validator';
import type { FieldKind, InputField } from './input-fields.js';
import { wrongType, type FieldError } from './input.error.js';

const NUMBER = /^[+-]?(?:\d+(?:\.\d+)?|\.\d+)(?:e[+-]?\d+)?$/i;
const INTEGER = /^[+-]?\d{1,1000}$/;
const INSTANT = /^\d{4}-\d\d-\d\d(T[\d:.]+(Z|[+-]\d\d:\d\d)?)?$/;

interface Conversion {
  readonly expected: string;
  /** Returns undefined for text that it cannot read. */
  readonly parse: (text: string) => unknown;
}

const CONVERSIONS: Partial<Record<FieldKind, Conversion>> = {
  number: { expected: 'a number', parse: readNumber },
  boolean: { expected: 'true or false', parse: parseBoolean },
  bigint: {
    expected: 'a whole number',
    parse: (text) => (INTEGER.test(text) ? BigInt(text) : undefined),
  },
  date: { expected: 'an ISO 8601 date such as 2024-03-15T14:30:45Z', parse: readDate },
};

/** A field's text as the DTO should see it. Blank text is no value, unless the field is text. */
export function tidyText(field: InputField, given: unknown): unknown {
  const keepsBlank = field.kind === 'string' || field.kind === 'other';
  const isValue = (it: unknown): boolean => keepsBlank || typeof it !== 'string' || !!it.trim();
  if (Array.isArray(given)) {
    // Express gives the segments of a wildcard as a list.
    return field.source === 'path' && !field.isList ? given.join('/') : given.filter(isValue);
  }
  if (!isValue(given)) return undefined;
  const isHeaderList = field.source === 'header' && field.isList && given !== undefined;
  return isHeaderList ? parseList(given) : given;
}

/**
 * Converts what is still text after the DTO's own `@Transform` and `@Type` have run.
 * @param given The field's text before they ran.
 */
export function convertText(
  field: InputField,
  given: unknown,
  transformed: unknown,
  problems: FieldError[],
): unknown {
  // @Type(() => Boolean) would read "false" as true.
  const value = field.kind === 'boolean' ? given : transformed;
  if (value === undefined || value === null) return value;
  const convert = (item: unknown): unknown => convertItem(field, item, problems);
  if (field.isList) return [value].flat().map(convert);
  if (!Array.isArray(value) || field.kind === 'other') return convert(value);
  problems.push(wrongType(field.name, 'one value, not a list'));
  return undefined;
}

function convertItem(field: InputField, item: unknown, problems: FieldError[]): unknown {
  if (field.kind === 'string' && typeof item !== 'string') {
    problems.push(wrongType(field.name, 'text'));
  }
  const conversion = CONVERSIONS[field.kind];
  if (!conversion) return item;
  const value = typeof item === 'string' ? conversion.parse(item.trim()) : item;
  const isOfKind =
    field.kind === 'date'
      ? Object.prototype.toString.call(value) === '[object Date]'
      : typeof value === field.kind;
  if (isOfKind && !Number.isNaN(Number(value))) return value;
  if (field.kind === 'bigint' && Number.isSafeInteger(value)) return BigInt(value as number);
  problems.push(wrongType(field.name, conversion.expected));
  return undefined;
}

/** Past 2^53 an id would silently become its neighbour. */
function readNumber(text: string): number | undefined {
  const number = NUMBER.test(text) ? Number(text) : NaN;
  return Math.abs(number) <= Number.MAX_SAFE_INTEGER ? number : undefined;
}

/** `new Date` alone would roll 30 February over, and read a time with no offset as local. */
function readDate(text: string): Date | undefined {
  const match = INSTANT.exec(text);
  if (!match || !isISO8601(text, { strict: true })) return undefined;
  const [, time, offset] = match;
  return new Date(time && !offset ? `${text}Z` : text);
}
