import type { ValidationOptions } from 'class-validator';
import { DateOnly } from '../dates/date-only.js';
import { DateTime } from '../dates/date-time.js';
import { checkScale } from '../decimal/decimal-parser.js';
import { Decimal } from '../decimal/decimal.js';
import { unknownName, type EnumNames } from '../enums/named-enum.js';
import { refusal } from '../refusal.js';
import { WireField } from './wire-field.js';

/** The options of `@IsDateTime()`. */
export interface DateTimeFieldOptions extends ValidationOptions {
  /** `iso` writes `2024-03-15T14:30:45Z`. Default `plain`: `2024-03-15 14:30:45`. */
  json?: 'plain' | 'iso';
}

/** The options of `@IsDecimalValue()`. */
export interface DecimalFieldOptions extends ValidationOptions {
  /** The decimal places to round to, both ways. Default: those of the value, at least 2. */
  scale?: number;
  /** `number` writes the digits with no quotes, as `asJsonNumber()` does. Default `string`. */
  json?: 'string' | 'number';
}

/** Parses, validates, serializes and documents a `DateOnly`, or a list of them. */
export function IsDateOnly(options: ValidationOptions = {}): PropertyDecorator {
  const read = (value: unknown): DateOnly => DateOnly.from(value as string);
  const schema = { type: 'string', format: 'date', example: '2024-03-15' };
  const write = (value: unknown): string => read(value).toJSON();
  return WireField({ rule: 'isDateOnly', read, write, schema }, options);
}

/** Parses, validates, serializes and documents a `DateTime`, or a list of them. */
export function IsDateTime({
  json = 'plain',
  ...options
}: DateTimeFieldOptions = {}): PropertyDecorator {
  checkForm(json, ['plain', 'iso']);
  const read = (value: unknown): DateTime => DateTime.from(value as string);
  const write = (value: unknown): string =>
    json === 'iso' ? read(value).toISOString() : read(value).toJSON();
  // OpenAPI's date-time is RFC 3339, which the plain form is not.
  const format = json === 'iso' ? { format: 'date-time' } : {};
  const schema = { type: 'string', ...format, example: write('2024-03-15 14:30:45') };
  return WireField({ rule: 'isDateTime', read, write, schema }, options);
}

/** Parses, validates, serializes and documents a `Decimal`, or a list of them. */
export function IsDecimalValue({
  scale,
  json = 'string',
  ...options
}: DecimalFieldOptions = {}): PropertyDecorator {
  checkForm(json, ['string', 'number']);
  if (scale !== undefined) checkScale(scale);
  // In two steps, since a client's number that has lost digits is refused and not rounded.
  const read = (value: unknown): Decimal => Decimal.from(Decimal.from(value as string), scale);
  const write = (value: unknown): unknown =>
    json === 'number' ? read(value).asJsonNumber() : read(value).toJSON();
  const example = json === 'number' ? read('199.9').toNumber() : write('199.9');
  const schema = { type: json, format: 'decimal', example };
  return WireField({ rule: 'isDecimalValue', read, write, schema }, options);
}

/** Reads a name into its integer and writes it back as the name. It takes lists too. */
export function IsNamedEnum(
  theEnum: EnumNames,
  options: ValidationOptions = {},
): PropertyDecorator {
  const write = (value: unknown): string =>
    theEnum.toName(
      typeof value === 'string' && theEnum.names.includes(value)
        ? theEnum.fromName(value)
        : (value as number),
    );
  return WireField(
    {
      rule: 'isNamedEnum',
      read: (value) =>
        theEnum.fromName(typeof value === 'number' ? write(value) : (value as string)),
      write,
      refuseFromClient: (value) =>
        typeof value === 'number' ? unknownName(value, theEnum) : undefined,
      schema: { type: 'string', enum: [...theEnum.names] },
    },
    options,
  );
}

function checkForm(json: string, forms: readonly string[]): void {
  if (!forms.includes(json)) throw refusal(json, `is not a JSON form. Use ${forms.join(' or ')}.`);
}
