import { applyDecorators } from '@nestjs/common';
import {
  IsBoolean,
  IsIn,
  IsInt,
  IsNotEmpty,
  IsNumber,
  IsString,
  Max,
  Min,
  ValidateBy,
  type ValidationOptions,
} from 'class-validator';
import { parseDuration, parseNumber, parseSize } from './quantities.js';
import { Option, type ConstraintContext } from './read-options.js';
import { didYouMean } from './suggest.js';
import { parseBoolean } from './text-values.js';

/** Node fires a timer at once when its delay does not fit 32 bits. */
const LONGEST_TIMER = 2 ** 31 - 1;

/** Inclusive limits, in the option's own unit. */
export interface Bounds {
  readonly min?: number;
  readonly max?: number;
}

/** Words a class-validator constraint as an issue. `message` follows the value: `is too long.` */
export function explained(message: string, context: ConstraintContext = {}): ValidationOptions {
  return { message, context };
}

/** A boolean, or its usual spellings. */
export function BooleanOption(): PropertyDecorator {
  return applyDecorators(
    readWith(parseBoolean),
    IsBoolean(explained('is not a boolean.', { hint: 'Use true or false.' })),
  );
}

/** A finite number, or its text. */
export function NumberOption(): PropertyDecorator {
  return applyDecorators(
    readWith(parseNumber),
    IsNumber({}, explained('is not a number.', { hint: 'Use digits and a point, such as 1.5.' })),
  );
}

/** A whole number, or its text. */
export function IntegerOption(bounds: Bounds = {}): PropertyDecorator {
  return applyDecorators(
    readWith(parseNumber),
    IsInt(explained('is not a whole number.', { hint: 'Use digits only, such as 10.' })),
    within(bounds, ''),
  );
}

/** A `Duration`, read as milliseconds. By default, whatever a timer can wait for. */
export function DurationOption({ min = 0, max = LONGEST_TIMER }: Bounds = {}): PropertyDecorator {
  const hint = 'Use milliseconds, or text such as "500ms", "1m30s" or "24h".';
  return applyDecorators(
    readWith(parseDuration),
    IsNumber({}, explained('is not a duration.', { hint })),
    within({ min, max }, ' ms'),
  );
}

/** A `Size`, read as bytes. */
export function SizeOption({ min = 0, max }: Bounds = {}): PropertyDecorator {
  const hint = 'Use whole bytes, or text such as "1kb" or "10 MB".';
  return applyDecorators(
    readWith(parseSize),
    IsInt(explained('is not a size.', { hint })),
    within({ min, max }, ' bytes'),
  );
}

/** Text, kept exactly as typed. */
export function StringOption({ allowEmpty = false } = {}): PropertyDecorator {
  const hint = 'Give a value, or check the variable that it comes from.';
  return applyDecorators(
    Option(),
    IsString(explained('is not text.', { hint: 'Put it in quotes.' })),
    ...(allowEmpty ? [] : [IsNotEmpty(explained('is empty.', { code: 'missing', hint }))]),
  );
}

/** One of some names, in any case. */
export function ChoiceOption(choices: readonly string[]): PropertyDecorator {
  const find = (value: unknown): string | undefined =>
    typeof value === 'string'
      ? choices.find((choice) => choice.toLowerCase() === value.trim().toLowerCase())
      : undefined;
  const hint = (value: unknown): string =>
    (typeof value === 'string' ? didYouMean(value, choices) : undefined) ??
    `Use one of: ${choices.join(', ')}.`;
  return applyDecorators(readWith(find), IsIn(choices, explained('is not a choice.', { hint })));
}

/** A function. */
export function FunctionOption(): PropertyDecorator {
  const validate = (value: unknown): boolean => typeof value === 'function';
  return applyDecorators(
    Option(),
    ValidateBy(
      { name: 'isFunction', validator: { validate } },
      explained('is not a function.', { hint: 'Pass the function itself, not its result.' }),
    ),
  );
}

/** What cannot be parsed stays as typed, for the constraint to refuse. */
function readWith(parse: (value: unknown) => unknown): PropertyDecorator {
  return Option({ read: (value) => parse(value) ?? value });
}

function within({ min, max }: Bounds, unit: string): PropertyDecorator {
  const limit = (message: string, hint: string): ValidationOptions =>
    explained(message, { code: 'out-of-bounds', hint });
  return applyDecorators(
    ...(min === undefined ? [] : [Min(min, limit('is too small.', `Use ${min}${unit} or more.`))]),
    ...(max === undefined ? [] : [Max(max, limit('is too large.', `Use ${max}${unit} or less.`))]),
  );
}
