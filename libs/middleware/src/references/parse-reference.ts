import { foldName, isPlain, isRecord } from '@keel/options';

/** Text, or a list where commas stand between values. */
type ParameterValue = string | readonly string[];

/** A reference such as `rate-limit max=100, window=1m`, taken apart. */
export interface ParsedReference {
  readonly name: string;
  readonly parameters: readonly (readonly [key: string, value: unknown])[];
}

const LONGEST_REFERENCE = 8192;

const NAME = /[\p{L}\p{N}_][\p{L}\p{N}_.:/-]*/uy;
const KEY = /([A-Za-z_][\w-]*)\s*=/y;
const SPACE = /\s*/y;
const BARE = /[^\s,"']*/y;
const QUOTED = /"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'/sy;
const ESCAPE = /\\(["'\\])/g;

const numbers = new WeakMap<object, number>();
let numbered = 0;

/** A reference that cannot be read. Its message holds none of the text, which may be secret. */
export class ReferenceSyntaxError extends Error {
  /** @param column Counts characters from 1. */
  constructor(
    readonly column: number,
    message: string,
    readonly hint: string,
  ) {
    super(message);
  }
}

/** Whether a reference could name this. */
export function isName(text: string): boolean {
  return new Scanner(text).take(NAME) === text;
}

/** @throws ReferenceSyntaxError */
export function parseReference(text: string): ParsedReference {
  const scanner: Scanner = new Scanner(text);
  if (text.length > LONGEST_REFERENCE) {
    const hint = 'Move long values to a definition.';
    scanner.fail(`it is over ${LONGEST_REFERENCE} characters long`, hint, LONGEST_REFERENCE);
  }
  scanner.take(SPACE);
  const name = scanner.take(NAME);
  if (name === undefined) scanner.fail('expected a name', 'Start with the name of a middleware.');
  if (!scanner.take(SPACE) && !scanner.isAtEnd) {
    scanner.fail('expected a space after the name', 'Give one name, and then key=value pairs.');
  }

  const parameters = new Map<string, [string, ParameterValue]>();
  while (!scanner.isAtEnd) {
    const start = scanner.position;
    const key = scanner.take(KEY)?.slice(0, -1).trimEnd();
    if (key === undefined) scanner.fail('expected key=value', 'Quote a value that holds spaces.');
    if (parameters.has(foldName(key))) scanner.fail(`${key} is given twice`, 'Keep one.', start);
    parameters.set(foldName(key), [key, readValue(scanner)]);
  }
  return { name, parameters: [...parameters.values()] };
}

/** The same text for equal references, whatever their spelling, quoting and order. */
export function identityOf({ name, parameters }: ParsedReference): string {
  const pairs = parameters.map(([key, value]) => JSON.stringify([foldName(key), value], asData));
  return [foldName(name), ...pairs.sort()].join(' ');
}

/** `max: 100` is `max=100`. What JSON would lose equals only itself. */
function asData(_key: string, value: unknown): unknown {
  if (['number', 'boolean', 'bigint'].includes(typeof value)) return String(value);
  const isData = value === null || Array.isArray(value) || (isRecord(value) && isPlain(value));
  if (isData || Object(value) !== value) return value;
  if (!numbers.has(value as object)) numbers.set(value as object, ++numbered);
  return numbers.get(value as object);
}

/** Reads up to the next key or the end. */
function readValue(scanner: Scanner): ParameterValue {
  const isSpaced = Boolean(scanner.take(SPACE));
  if (isSpaced && scanner.sees(KEY)) return '';
  const first = readItem(scanner);
  const items = [first];
  while (scanner.take(/,\s*/y) && !scanner.isAtEnd && !scanner.sees(KEY)) {
    if (scanner.sees(/,/y)) scanner.fail('expected a value', 'Remove the extra comma.');
    items.push(readItem(scanner));
  }
  return items.length === 1 ? first : items;
}

function readItem(scanner: Scanner): string {
  const quoted = scanner.take(QUOTED);
  if (quoted === undefined && scanner.sees(/["']/y)) {
    scanner.fail('this quote is never closed', 'Close it, or escape it with a backslash.');
  }
  const item = quoted?.slice(1, -1).replace(ESCAPE, '$1') ?? scanner.take(BARE) ?? '';
  if (!scanner.sees(/[\s,]|$/y)) {
    scanner.fail('expected a comma or a space', 'Quote the whole value, and escape quotes in it.');
  }
  scanner.take(SPACE);
  return item;
}

class Scanner {
  position = 0;

  constructor(private readonly text: string) {}

  get isAtEnd(): boolean {
    return this.position === this.text.length;
  }

  sees(pattern: RegExp): boolean {
    return this.peek(pattern) !== undefined;
  }

  take(pattern: RegExp): string | undefined {
    const found = this.peek(pattern);
    this.position += found?.length ?? 0;
    return found;
  }

  fail(message: string, hint: string, position: number = this.position): never {
    const column = Array.from(this.text.slice(0, position)).length + 1;
    throw new ReferenceSyntaxError(column, message, hint);
  }

  private peek(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.position;
    return pattern.exec(this.text)?.[0];
  }
}
