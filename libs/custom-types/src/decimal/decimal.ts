import { WireValue } from '../wire-value.js';
import { checkScale, parseDecimal, toFixed, withoutNoise, type Scaled } from './decimal-parser.js';
import { JsonNumber } from './json-number.js';

const LEAST_DEFAULT_SCALE = 2;

/** What a `Decimal` can be made from. */
export type DecimalInput = Decimal | string | number | bigint;

/** An exact decimal number with a fixed scale. Rounding is half away from zero. */
export class Decimal extends WireValue {
  /**
   * Reads a decimal from its text, a number or a bigint.
   * @param scale The decimal places, from 0 to 1000. Default: those of the value, and at least 2
   * unless it is a Decimal already.
   * @throws RangeError for what is not a decimal, and for a number that may have lost digits
   * that the scale would keep.
   */
  static from(value: DecimalInput, scale?: number): Decimal {
    const isRounded = typeof value === 'number' && scale !== undefined;
    const read = scaled(isRounded ? withoutNoise(value, scale) : value);
    const least = value instanceof Decimal ? 0 : LEAST_DEFAULT_SCALE;
    return new Decimal(toFixed(read.exact, scale ?? Math.max(read.scale, least)));
  }

  /** The number of decimal places. */
  get scale(): number {
    const point = this.text.indexOf('.');
    return point === -1 ? 0 : this.text.length - point - 1;
  }

  /** The exact sum, at the larger of the two scales. */
  add(other: DecimalInput): Decimal {
    const { exact, scale } = scaled(other);
    return new Decimal(toFixed(scaled(this).exact.plus(exact), Math.max(this.scale, scale)));
  }

  /** The exact difference, at the larger of the two scales. */
  subtract(other: DecimalInput): Decimal {
    const { exact, scale } = scaled(other);
    return new Decimal(toFixed(scaled(this).exact.minus(exact), Math.max(this.scale, scale)));
  }

  /** The product. Default scale: that of this value, or as much more as keeps the product exact. */
  multiply(other: DecimalInput, scale?: number): Decimal {
    const product = scaled(this).exact.times(scaled(other).exact);
    return new Decimal(toFixed(product, scale ?? Math.max(this.scale, product.decimalPlaces())));
  }

  /**
   * The quotient, rounded once. Default scale: that of this value.
   * @throws RangeError if `other` is zero.
   */
  divide(other: DecimalInput, scale: number = this.scale): Decimal {
    checkScale(scale);
    const divisor = scaled(other).exact;
    if (divisor.isZero()) throw new RangeError(`${this.text} cannot be divided by zero.`);
    // One more digit, cut and not rounded, is all that rounding half away from zero looks at.
    const places = scale + 1;
    const digits = scaled(this).exact.times(`1e${places}`).dividedToIntegerBy(divisor);
    return new Decimal(toFixed(digits.times(`1e-${places}`), scale));
  }

  /** The value at another scale. Default: 0, a whole number. */
  round(scale = 0): Decimal {
    return Decimal.from(this, scale);
  }

  /** -1 if this value is the smaller one, 1 if it is the larger one, and otherwise 0. */
  compare(other: DecimalInput): -1 | 0 | 1 {
    return scaled(this).exact.comparedTo(scaled(other).exact) as -1 | 0 | 1;
  }

  /** Whether both are the same number, whatever their scales. */
  equals(other: DecimalInput): boolean {
    return this.compare(other) === 0;
  }

  /** The nearest JavaScript number, which may not be exact. */
  toNumber(): number {
    return Number(this.text);
  }

  /**
   * A stand-in that JSON writes as the bare number `199.90`. Node 20 writes `199.9`, and throws
   * rather than lose a digit past the 15th.
   */
  asJsonNumber(): { toJSON(): unknown } {
    return JsonNumber.of(this.text);
  }

  /** The digits at the value's scale, such as `199.90`. */
  toJSON(): string {
    return this.text;
  }

  /** What `pg` sends when the value is a query parameter. */
  toPostgres(): string {
    return this.text;
  }
}

function scaled(value: DecimalInput): Scaled {
  return parseDecimal(value instanceof Decimal ? value.toString() : value);
}
