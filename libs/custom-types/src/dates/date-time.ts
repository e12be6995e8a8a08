import { types } from 'node:util';
import { WireValue } from '../wire-value.js';
import { compareTexts } from './calendar.js';
import {
  addSpan,
  differenceIn,
  TIME_UNITS,
  type TimeSpan,
  type TimeUnit,
} from './date-arithmetic.js';
import { formatInstant } from './date-format.js';
import { DateOnly } from './date-only.js';
import { checkedText, parseDateTime } from './date-parser.js';

/** What a `DateTime` can be made from. */
export type DateTimeInput = DateTime | DateOnly | Date | string;

/** An instant, exact to the microsecond. It is written `2024-03-15 14:30:45`, in UTC. */
export class DateTime extends WireValue {
  /**
   * Reads `2024-03-15 14:30:45` (the seconds or the whole time may be left out), `20240315143045`
   * or ISO 8601. A time with no offset is UTC.
   * @throws RangeError for an impossible or ambiguous date.
   */
  static from(value: DateTimeInput): DateTime {
    if (value instanceof DateTime && Object.isFrozen(value)) return value;
    if (!types.isDate(value)) {
      const isOwn = value instanceof DateTime || value instanceof DateOnly;
      return new DateTime(parseDateTime(isOwn ? value.toString() : value));
    }
    if (Number.isNaN(value.getTime())) throw new RangeError('An Invalid Date is not an instant.');
    return new DateTime(checkedText(value.toISOString(), BigInt(value.getTime()) * 1000n));
  }

  /** The present instant, to the millisecond. */
  static now(): DateTime {
    return DateTime.from(new Date());
  }

  /** From 1 to 9999. Like each part, it is that of UTC. */
  get year(): number {
    return Number(this.text.slice(0, 4));
  }

  /** January is 1. */
  get month(): number {
    return Number(this.text.slice(5, 7));
  }

  /** The day of the month, from 1. */
  get day(): number {
    return Number(this.text.slice(8, 10));
  }

  /** From 0 to 23. */
  get hour(): number {
    return Number(this.text.slice(11, 13));
  }

  /** From 0 to 59. */
  get minute(): number {
    return Number(this.text.slice(14, 16));
  }

  /** From 0 to 59. */
  get second(): number {
    return Number(this.text.slice(17, 19));
  }

  /** From 0 to 999. */
  get millisecond(): number {
    return Number(this.text.slice(20, 23));
  }

  /** What follows the millisecond, from 0 to 999. */
  get microsecond(): number {
    return Number(this.text.slice(23, 26));
  }

  /** -1 if this instant is the earlier one, 1 if it is the later one, and otherwise 0. */
  compare(other: DateTimeInput): -1 | 0 | 1 {
    return compareTexts(this.text, DateTime.from(other).text);
  }

  /** Whether both are the same instant. */
  equals(other: DateTimeInput): boolean {
    return this.compare(other) === 0;
  }

  /** A later or an earlier instant, by the UTC calendar, in which every day has 24 hours. */
  add(span: TimeSpan): DateTime {
    return new DateTime(addSpan(this.text, span, TIME_UNITS));
  }

  /** The time from `other` to this instant, with any fraction. Default unit: milliseconds. */
  difference(other: DateTimeInput, unit: TimeUnit = 'milliseconds'): number {
    return differenceIn(unit, this.text, DateTime.from(other).text);
  }

  /** The instant without its fraction of a second. */
  wholeSeconds(): DateTime {
    return DateTime.from(this.text.slice(0, 19));
  }

  /** Writes UTC by a pattern such as `DD MMM YYYY [at] hh:mm a`. Text in brackets is kept. */
  format(pattern: string): string {
    return formatInstant(this.text, pattern);
  }

  /** The day in UTC. */
  toDateOnly(): DateOnly {
    return DateOnly.from(this.text.slice(0, 10));
  }

  /** A `Date`, which holds only whole milliseconds. */
  toDate(): Date {
    return new Date(`${this.text.slice(0, 23)}Z`);
  }

  /** `2024-03-15T14:30:45Z`, with three or six more digits if there is a fraction of a second. */
  toISOString(): string {
    return this.text.replace(/(\.000)?000Z$/, 'Z');
  }

  /** `2024-03-15 14:30:45`, with three or six more digits if there is a fraction of a second. */
  override toString(): string {
    return this.toISOString().slice(0, -1).replace('T', ' ');
  }

  /** The same as `toString`. */
  toJSON(): string {
    return this.toString();
  }

  /** What `pg` sends when the instant is a query parameter. A TIMESTAMP column stores it as UTC. */
  toPostgres(): string {
    return this.toISOString();
  }
}
