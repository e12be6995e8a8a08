import {
  isRecord,
  mapHint,
  Option,
  readOptions,
  StringOption,
  type IssueCollector,
} from '@keel/options';
import { parseReference, ReferenceSyntaxError, type ParsedReference } from './parse-reference.js';

const SECRET_START = /(secret|password|token|(private|api)[-_]?key|redis)[^]*/i;

class EntrySchema {
  @Option({ required: true }) @StringOption() type?: string;
  @Option({ secret: true, read: readConfig }) params: object = {};
}

/** Reads text or `{ type, params }`. Returns undefined, and reports why, for anything else. */
export function readReference(
  reference: unknown,
  issues: IssueCollector,
): ParsedReference | undefined {
  if (typeof reference === 'string') return readText(reference, issues);
  if (isRecord(reference)) return readEntry(reference, issues);
  const hint = 'Give a name or a function. An undefined one may come from a circular import.';
  issues.add({ code: 'invalid', value: reference, message: 'is not middleware.', hint });
  return undefined;
}

/** Reads the options of a type, which only that type can check. */
export function readConfig(value: unknown, issues: IssueCollector): object | undefined {
  if (isRecord(value)) return value;
  const hint = mapHint(value) ?? 'Give an object such as { key: value }.';
  issues.add({ code: 'invalid', value, message: 'is not a set of options.', hint });
  return undefined;
}

function readEntry(
  entry: Record<string, unknown>,
  issues: IssueCollector,
): ParsedReference | undefined {
  const before = issues.issues.length;
  // YAML reads a `params:` with nothing under it as null.
  const { type, params } = readOptions(
    EntrySchema,
    { ...entry, params: entry.params ?? {} },
    issues,
  );
  if (type === undefined || issues.issues.length > before) return undefined;
  return { name: type, parameters: Object.entries(params) };
}

function readText(reference: string, issues: IssueCollector): ParsedReference | undefined {
  try {
    return parseReference(reference);
  } catch (error) {
    if (!(error instanceof ReferenceSyntaxError)) throw error;
    issues.add({
      code: 'syntax',
      value: reference.replace(SECRET_START, '$1…'),
      message: `has a syntax error at column ${error.column}: ${error.message}.`,
      hint: error.hint,
    });
    return undefined;
  }
}
