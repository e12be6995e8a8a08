import { Decimal as DecimalJs } from 'decimal.js';
import { refusal } from '../refusal.js';

/** On each side of the point. It is also the most that a NUMERIC column can declare. */
const MOST_DIGITS = 1000;
const LARGEST_EXPONENT = 100;
/** Any decimal with this many significant digits survives a 64-bit float. */
const FLOAT_DIGITS = 15;

const DECIMAL = /^[+-]?(?=\.?\d)\d*(?:\.(?<fraction>\d*))?(?:e(?<exponent>[+-]?\d+))?$/i;

/** A private decimal.js that `Decimal.set()` cannot reach, wide enough for any exact product. */
const Exact = DecimalJs.clone({ defaults: true, precision: 4 * MOST_DIGITS + 2 });

/** A number, and how many decimal places it was written with. */
export interface Scaled {
  readonly exact: DecimalJs;
  readonly scale: number;
}

/**
 * A computed number without the noise in its last digits, which rounding to `scale` would drop anyway.
 * One that has noise in the digits to be kept stays as it is, to be refused.
 */
export function withoutNoise(value: number, scale: number): number | string {
  if (!Number.isFinite(value) || Math.abs(value) >= 10 ** (FLOAT_DIGITS - scale)) return value;
  return fitsFloat(String(value)) ? value : value.toPrecision(FLOAT_DIGITS);
}

export function parseDecimal(value: unknown): Scaled {
  if (typeof value === 'number' && Number.isFinite(value) && !fitsFloat(String(value))) {
    throw refusal(value, 'may have lost digits as a number. Write it as a string, in quotes.');
  }
  const isReadable = ['string', 'number', 'bigint'].includes(typeof value);
  const text = isReadable ? String(value).trim() : '';
  if (text.length > 2 * MOST_DIGITS + 2) throw tooLong(value);
  const parts = DECIMAL.exec(text)?.groups;
  if (!parts) {
    const hint = text.includes(',')
      ? 'Use a point for decimals and no separator for thousands, as in "1234.50".'
      : 'Use digits and a point, as in "199.90".';
    throw refusal(value, `is not a decimal number. ${hint}`);
  }
  const exponent = Number(parts.exponent ?? 0);
  if (Math.abs(exponent) > LARGEST_EXPONENT) {
    throw refusal(value, `has an exponent outside -${LARGEST_EXPONENT} to ${LARGEST_EXPONENT}.`);
  }
  const scale = Math.max(0, (parts.fraction?.length ?? 0) - exponent);
  if (scale > MOST_DIGITS) throw tooLong(value);
  return { exact: new Exact(text), scale };
}

/** The digits of a number at a scale, rounded half away from zero. */
export function toFixed(exact: DecimalJs, scale: number): string {
  checkScale(scale);
  // Rounded first, or -0.001 would be written "-0.00".
  const rounded = exact.toDecimalPlaces(scale, DecimalJs.ROUND_HALF_UP);
  const text = rounded.toFixed(scale);
  if (rounded.e >= MOST_DIGITS) throw tooLong(text);
  return text;
}

export function checkScale(scale: number): void {
  if (!Number.isInteger(scale) || scale < 0 || scale > MOST_DIGITS) {
    throw refusal(scale, `is not a scale. Use a whole number from 0 to ${MOST_DIGITS}.`);
  }
}

/** Whether a JavaScript number is sure to hold exactly these digits. */
export function fitsFloat(text: string): boolean {
  const exact = new Exact(text);
  if (exact.abs().greaterThan(Number.MAX_SAFE_INTEGER)) return false;
  return exact.isInteger() || (exact.precision() <= FLOAT_DIGITS && exact.equals(Number(text)));
}

function tooLong(value: unknown): RangeError {
  return refusal(value, `has more than ${MOST_DIGITS} digits on one side of the point.`);
}
