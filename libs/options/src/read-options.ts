import type { Type } from '@nestjs/common';
import { validateSync, type ValidationError } from 'class-validator';
import { ConfigError } from './config-error.js';
import { isFromFile } from './config-origin.js';
import { IssueCollector, type Problem } from './issue-collector.js';
import { locateIssues } from './locate-issues.js';
import { mapHint } from './map-hint.js';
import { respell } from './respell.js';
import { didYouMean } from './suggest.js';
import { isRecord } from './text-values.js';

const FIELDS = Symbol('option fields');

/** How one option is read, before class-validator checks it. */
export interface Field {
  /** Turns what was typed into the option's type. It may report problems of its own. */
  readonly read?: (value: unknown, issues: IssueCollector) => unknown;
  readonly required?: boolean;
  readonly secret?: boolean;
}

/** What a constraint may put in class-validator's `context`. */
export interface ConstraintContext {
  /** Default `invalid`. */
  readonly code?: string;
  readonly hint?: string | ((value: unknown) => string | undefined);
}

/** Declares a property of a schema class as an option. Stacked declarations merge. */
export function Option(field: Field = {}): PropertyDecorator {
  return (prototype, key) => {
    const fields = new Map(fieldsOf(prototype));
    fields.set(String(key), { ...fields.get(String(key)), ...field });
    Reflect.defineMetadata(FIELDS, fields, prototype);
  };
}

/**
 * Reads `input` into an instance of `schema`, whose property initialisers are the defaults.
 * An option with a problem keeps its default, so later checks can rely on the types; a required
 * one stays undefined.
 */
export function readOptions<T extends object>(
  schema: Type<T>,
  input: unknown,
  issues: IssueCollector,
): T {
  const options = new schema();
  if (input !== undefined && !isRecord(input)) {
    const hint = mapHint(input) ?? 'Give an object such as { key: value }.';
    // Where an object belongs, a string is often a whole DSN or key.
    issues
      .secret()
      .add({ code: 'invalid', value: input, message: 'is not a set of options.', hint });
    return options;
  }
  const fields = fieldsOf(options);
  const isYaml = input !== undefined && isFromFile(input);
  const given = isYaml ? respell([...fields.keys()], input, issues) : (input ?? {});
  for (const key of Object.keys(given)) {
    if (!fields.has(key)) issues.at(key).add(unknownKey(key, [...fields.keys()]));
  }
  for (const [key, field] of fields) {
    const here = field.secret ? issues.at(key).secret() : issues.at(key);
    if (given[key] !== undefined) {
      const value = readField(schema, key, given[key], here);
      if (value !== undefined) Reflect.set(options, key, value);
    } else if (field.required) {
      const hint = 'Set it, or check the variable that it comes from.';
      here.add({ code: 'missing', message: 'This option is required.', hint });
    }
  }
  return options;
}

/**
 * As `readOptions`, then runs `check` for the rules that span options.
 * @throws ConfigError with every problem.
 */
export function parseOptions<T extends object>(
  subject: string,
  schema: Type<T>,
  input: unknown,
  check?: (options: T, issues: IssueCollector) => void,
): Readonly<T> {
  const issues = new IssueCollector();
  const options = readOptions(schema, input, issues);
  check?.(options, issues);
  if (issues.issues.length > 0) throw new ConfigError(subject, locateIssues(issues.issues, input));
  return Object.freeze(options);
}

/** The option keys that a schema declares. */
export function optionKeys(schema: Type): string[] {
  return [...fieldsOf(schema.prototype as object).keys()];
}

/** Reads and checks one option of a schema. Returns undefined if it is refused. */
export function readField(
  schema: Type,
  key: string,
  typed: unknown,
  issues: IssueCollector,
): unknown {
  if (typed === null || typed === undefined) {
    const hint = 'Give a value, or leave it out.';
    issues.add({ code: 'invalid', value: typed, message: 'is not a value.', hint });
    return undefined;
  }
  const prototype = schema.prototype as object;
  const read = fieldsOf(prototype).get(key)?.read;
  const value = read ? read(typed, issues) : typed;
  const holder = Object.assign(Object.create(prototype) as object, { [key]: value });
  const [error] = validateSync(holder, {
    skipUndefinedProperties: true,
    stopAtFirstError: true,
    forbidUnknownValues: false,
  });
  if (!error) return value;
  issues.add(brokenConstraint(error, typed));
  return undefined;
}

function fieldsOf(target: object): ReadonlyMap<string, Field> {
  return (Reflect.getMetadata(FIELDS, target) as Map<string, Field> | undefined) ?? new Map();
}

/** Shows no value: a misspelt key may hold a secret. */
function unknownKey(key: string, known: string[]): Problem {
  const hint = didYouMean(key, known) ?? `The options are: ${known.join(', ') || 'none'}.`;
  return { code: 'unknown', message: 'This is not an option.', hint };
}

function brokenConstraint(error: ValidationError, value: unknown): Problem {
  const [name, message] = Object.entries(error.constraints ?? {})[0] ?? ['', 'is not valid.'];
  const { code = 'invalid', hint } = (error.contexts?.[name] ?? {}) as ConstraintContext;
  return { code, value, message, hint: typeof hint === 'function' ? hint(value) : hint };
}
