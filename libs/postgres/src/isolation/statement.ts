import { inspect } from 'node:util';
import { DbError } from '@keel/db-errors';
import type { CustomTypesConfig } from 'pg';
import { controlsTransaction, splitScript, type ScriptPart } from '../sql/script.js';
import { wordsOf } from '../sql/tokens.js';
import type { WireValue } from '../wire/messages.js';
import type { PgDriver } from '../wire/pg-driver.js';
import { copyRefusal, type RowFormat } from '../wire/pg-internals.js';
import { HOOKS, type QueryHooks } from '../wire/query-hooks.js';

const MOST_PARAMETERS = 65_535;
const LONGEST_TIMER = 2 ** 31 - 1;
const QUERY_MODES = ['extended', 'simple'];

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
      /** Milliseconds after which the query is cancelled, and rejects. Default: no limit. */
      query_timeout?: number;
      /** `extended` refuses a text of several statements. Default: they are allowed. */
      queryMode?: 'extended';
    };

/** One call of `query`, checked and converted before any connection is taken. */
export interface Statement extends RowFormat {
  readonly text: string;
  readonly parts: readonly ScriptPart[];
  readonly values: readonly WireValue[];
  /** Whether the text may hold only one statement. */
  readonly isSingle: boolean;
  /** Whether to keep it prepared. */
  readonly isNamed: boolean;
  readonly signal: AbortSignal | undefined;
  /** Milliseconds, or 0 for no limit. */
  readonly timeout: number;
}

/** Every key of a query config that pg reads. */
export interface QueryConfig extends Partial<Exclude<QueryInput, string>> {
  readonly binary?: unknown;
  readonly rows?: unknown;
  readonly callback?: unknown;
  readonly submit?: unknown;
  readonly [HOOKS]?: QueryHooks;
}

export function createStatement(
  { toWire }: PgDriver,
  input: QueryInput,
  params: readonly unknown[] | undefined,
  signal: AbortSignal | undefined,
): Statement {
  const config: QueryConfig = typeof input === 'string' ? { text: input } : checkConfig(input);
  const { text = '', name, rowMode, types, [HOOKS]: hooks } = config;
  const given: unknown = params ?? config.values ?? [];
  if (text.includes('\0')) throw invalid('The SQL holds a NUL character, which PostgreSQL bans.');
  if (!Array.isArray(given)) throw invalid('The parameters must be an array, such as [id].');
  if (given.length > MOST_PARAMETERS) {
    throw invalid(
      `PostgreSQL takes ${MOST_PARAMETERS} parameters at most, not ${given.length}. ` +
        'Pass arrays and unnest() them.',
    );
  }
  const isSingle = given.length > 0 || isExtended(config);
  const parts = partsOf(text, isSingle, false);
  const values: WireValue[] = [];
  for (const value of given) values.push(toWire(value));
  const isNamed = Boolean(name) && parts.length === 1;
  const timeout = config.query_timeout ?? 0;
  return { text, parts, values, isSingle, isNamed, rowMode, types, hooks, signal, timeout };
}

/** Whether a config asks for the extended protocol, which takes one statement at a time. */
export function isExtended({ queryMode, rows }: QueryConfig): boolean {
  return queryMode === 'extended' || Boolean(rows);
}

/** The statement as a session with `standard_conforming_strings` off reads it. */
export function withLegacyStrings(statement: Statement): Statement {
  if (!statement.text.includes('\\')) return statement;
  const parts = partsOf(statement.text, statement.isSingle, true);
  // A managed transaction has let the text in because it seemed to have none.
  if (parts.some(controlsTransaction) && !statement.parts.some(controlsTransaction)) {
    throw invalid("A backslash makes it unclear where this text's transaction ends. Use E'…'.");
  }
  return { ...statement, parts, isNamed: statement.isNamed && parts.length === 1 };
}

function partsOf(text: string, isSingle: boolean, hasLegacyStrings: boolean): ScriptPart[] {
  const parts = splitScript(text, hasLegacyStrings);
  // PostgreSQL refuses several statements itself, given the whole text.
  if (parts.length === 0 || (parts.length > 1 && isSingle)) {
    return [{ text, offset: 0, keyword: '', kind: 'plain' }];
  }
  // Left to run, COPY (DELETE … RETURNING …) would commit, and its rows would go nowhere.
  if (parts.some(copiesOut)) throw copyRefusal('TO STDOUT');
  return parts;
}

function copiesOut({ keyword, text }: ScriptPart): boolean {
  return keyword === 'copy' && / to stdout\b/.test(wordsOf(text));
}

function checkConfig(input: unknown): QueryConfig {
  const config = Object(input) as QueryConfig;
  const { text, types, queryMode, query_timeout: timeout } = config;
  if (typeof config.submit === 'function' || config.callback) {
    throw invalid('A Db takes no callback, cursor or query class. Give it to asPgPool().');
  }
  if (typeof text !== 'string') {
    throw invalid('A query needs SQL text, or an object such as { text, values }.');
  }
  if (config.binary) throw invalid('Binary results are not supported. Leave `binary` out.');
  if (types && typeof types.getTypeParser !== 'function') {
    throw invalid("A query's types need a getTypeParser function. Cast parameters in the SQL.");
  }
  if (queryMode && !QUERY_MODES.includes(queryMode)) {
    throw invalid(`queryMode must be "extended" or left out, not ${inspect(queryMode)}.`);
  }
  if (timeout && !(timeout > 0 && timeout <= LONGEST_TIMER)) {
    throw invalid(`query_timeout must be 0 to ${LONGEST_TIMER} ms, not ${inspect(timeout)}.`);
  }
  return config;
}

function invalid(message: string): DbError {
  return new DbError('invalid-argument', message);
}
