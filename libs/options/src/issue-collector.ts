import { ConfigError, type ConfigIssue, type FileLocation } from './config-error.js';
import { redactPasswords, redactValue } from './redact.js';

const SECRET_KEY =
  /(secret|pass(word|wd|phrase)?|pwd|token|dsn|(private|api|secret|access|signing|encryption)[-_]?key)s?$/i;
const PLAIN_KEY = /^[\w$-]+$/;
const LONGEST_SHOWN = 200;

/** A problem with one value. */
export interface Problem {
  readonly code: string;
  /** The value at fault. When the key is present, the issue's message opens with the value. */
  readonly value?: unknown;
  /** The rest of the sentence (`has no scheme.`), or a whole one when there is no `value`. */
  readonly message: string;
  readonly hint?: string | undefined;
  readonly location?: FileLocation | undefined;
}

/** Gathers problems by path and keeps secrets out of them. All views share one list. */
export class IssueCollector {
  constructor(
    readonly path: string = '',
    private readonly found: ConfigIssue[] = [],
    private readonly isSecret: boolean = false,
    private readonly location?: FileLocation,
  ) {}

  /** Every issue so far, from all views. */
  get issues(): readonly ConfigIssue[] {
    return this.found;
  }

  /** The view for a key or a list index below this path. */
  at(key: string | number): IssueCollector {
    const isSecret = this.isSecret || SECRET_KEY.test(String(key));
    return new IssueCollector(joinPath(this.path, key), this.found, isSecret, this.location);
  }

  /** A view that never shows values. Keys named like `password` or `dsn` are so by themselves. */
  secret(): IssueCollector {
    return new IssueCollector(this.path, this.found, true, this.location);
  }

  /** A view whose problems stand at a place in a file, unless they name a nearer one. */
  from(location: FileLocation | undefined): IssueCollector {
    return new IssueCollector(this.path, this.found, this.isSecret, location ?? this.location);
  }

  add(problem: Problem): void {
    const { code, hint, location = this.location } = problem;
    const value = this.isSecret ? undefined : showable(problem.value);
    const subject = value === undefined ? kindOf(problem.value) : quote(value);
    const message = redactPasswords(problem.message);
    this.found.push({
      path: this.path,
      code,
      ...(value !== undefined && { value }),
      message: 'value' in problem ? `${subject} ${message}` : message,
      ...(hint !== undefined && { hint: redactPasswords(hint) }),
      ...(location && { location }),
    });
  }

  /** @throws ConfigError if there is any issue. */
  throwIfAny(subject: string, source?: string): void {
    if (this.found.length > 0) throw new ConfigError(subject, this.found, source);
  }
}

type Showable = string | number | bigint | boolean | RegExp | null;

function joinPath(path: string, key: string | number): string {
  if (typeof key === 'number') return `${path}[${key}]`;
  if (!PLAIN_KEY.test(key)) return `${path}[${quote(redactValue(key))}]`;
  return path === '' ? key : `${path}.${key}`;
}

/** Objects are never shown: a secret could be anywhere inside. */
function showable(value: unknown): Showable | undefined {
  if (typeof value === 'string') return redactValue(value);
  if (typeof value === 'number' || typeof value === 'boolean' || typeof value === 'bigint') {
    return value;
  }
  return value === null || value instanceof RegExp ? value : undefined;
}

function quote(value: Showable): string {
  if (typeof value !== 'string') return String(value);
  return JSON.stringify(value.length > LONGEST_SHOWN ? `${value.slice(0, LONGEST_SHOWN)}…` : value);
}

function kindOf(value: unknown): string {
  if (value === undefined) return 'undefined';
  if (Array.isArray(value)) return 'A list';
  if (typeof value === 'function') return 'A function';
  return typeof value === 'object' ? 'An object' : 'The value';
}
