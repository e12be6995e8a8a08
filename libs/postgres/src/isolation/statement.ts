import { DbError } from '@keel/db-errors';
import type { CustomTypesConfig } from 'pg';
import { splitScript, type ScriptPart } from '../sql/script.js';
import type { WireValue } from '../wire/messages.js';
import type { PgDriver } from '../wire/pg-driver.js';
import type { RowFormat } from '../wire/pg-internals.js';

const MOST_PARAMETERS = 65_535;

/** SQL text, or pg's query config. */
export type QueryInput =
  | string
  | {
      text: string;
      values?: readonly unknown[];
      /** Any name keeps the statement prepared, on direct connections. Default: not kept. */
      name?: string;
      /** `array` gives each row as an array. Default: objects. */
      rowMode?: 'array';
      /** Parsers for this query. Default: the pool's. */
      types?: CustomTypesConfig;
    };

/** One call of `query`, checked and converted before any connection is taken. */
export interface Statement extends RowFormat {
  readonly text: string;
  readonly parts: readonly ScriptPart[];
  readonly values: readonly WireValue[];
  /** Whether to keep it prepared. */
  readonly isNamed: boolean;
  readonly signal: AbortSignal | undefined;
}

export function createStatement(
  { toWire }: PgDriver,
  input: QueryInput,
  params: readonly unknown[] | undefined,
  signal: AbortSignal | undefined,
): Statement {
  const config = typeof input === 'string' ? { text: input } : { ...input, text: textOf(input) };
  const { text, name, rowMode, types } = config;
  const given: unknown = params ?? config.values ?? [];
  if (text.includes('\0')) throw invalid('The SQL holds a NUL character, which PostgreSQL bans.');
  if (!Array.isArray(given)) throw invalid('The parameters must be an array, such as [id].');
  if (given.length > MOST_PARAMETERS) {
    throw invalid(
      `PostgreSQL takes ${MOST_PARAMETERS} parameters at most, not ${given.length}. ` +
        'Pass arrays and unnest() them.',
    );
  }
  let parts = splitScript(text);
  // Parameters belong to one statement. PostgreSQL says so itself, given the whole text.
  if (parts.length === 0 || (parts.length > 1 && given.length > 0)) {
    parts = [{ text, offset: 0, keyword: '', kind: 'plain' }];
  }
  const values: WireValue[] = [];
  for (const value of given) values.push(toWire(value));
  const isNamed = Boolean(name) && parts.length === 1;
  return { text, parts, values, isNamed, rowMode, types, signal };
}

function textOf(input: unknown): string {
  const { text } = Object(input) as { text?: unknown };
  if (typeof text === 'string') return text;
  throw invalid('A query needs SQL text, or an object such as { text, values }.');
}

function invalid(message: string): DbError {
  return new DbError('invalid-argument', message);
}
