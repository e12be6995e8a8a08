import { types } from 'node:util';
import { isPlain } from '@keel/options';
import { DateOnly, DateTime, Decimal } from 'nest-keel/custom-types';

/** Nesting past this is refused, which also ends a cycle. */
export const DEEPEST = 100;

/** An object that crosses a call whole, and is written as text. */
export interface Atom<T extends object = object> {
  readonly tag: string;
  is(value: object): boolean;
  copy(value: T): T;
  write(value: T): string;
  read(text: string): T;
}

const shared = <T>(immutable: T): T => immutable;

export const ATOMS: readonly Atom[] = [
  {
    tag: 'Date',
    is: types.isDate,
    copy: (date) => new Date(date.getTime()),
    write: (date) => String(date.getTime()),
    read: (text) => new Date(Number(text)),
  } satisfies Atom<Date>,
  {
    tag: 'DateOnly',
    is: (value) => value instanceof DateOnly,
    copy: shared,
    write: String,
    read: (text) => DateOnly.from(text),
  },
  {
    tag: 'DateTime',
    is: (value) => value instanceof DateTime,
    copy: shared,
    write: String,
    read: (text) => DateTime.from(text),
  },
  {
    tag: 'Decimal',
    is: (value) => value instanceof Decimal,
    copy: shared,
    write: String,
    read: (text) => Decimal.from(text, text.split('.')[1]?.length ?? 0),
  },
  {
    tag: 'Buffer',
    is: types.isUint8Array,
    copy: (bytes) => Buffer.from(bytes),
    write: (bytes) => Buffer.from(bytes).toString('base64'),
    read: (text) => Buffer.from(text, 'base64'),
  } satisfies Atom<Uint8Array>,
];

export function atomOf(value: object): Atom | undefined {
  return isPlain(value) ? undefined : ATOMS.find((atom) => atom.is(value));
}

export function hasToJson(value: object): value is { toJSON(): unknown } {
  return typeof (value as { toJSON?: unknown }).toJSON === 'function';
}

/** Assigns a field even if its name is `__proto__`. */
export function setField(target: Record<string, unknown>, key: string, value: unknown): void {
  if (key !== '__proto__') target[key] = value;
  else
    Object.defineProperty(target, key, {
      value,
      enumerable: true,
      writable: true,
      configurable: true,
    });
}
