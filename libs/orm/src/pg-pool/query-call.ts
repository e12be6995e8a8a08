import { DbError } from '@keel/db-errors';
import {
  HOOKS,
  type QueryClass,
  type QueryConfig,
  type QueryHooks,
  type QueryInput,
} from '@keel/postgres';

export type Callback<T> = (error: Error | null | undefined, result?: T) => void;

/** A query as a Db takes it. */
export type Query = QueryConfig & { text: string };

export function isQueryClass(query: unknown): query is QueryClass {
  return typeof (Object(query) as Partial<QueryClass>).submit === 'function';
}

export function textOf(sql: QueryInput): string {
  return typeof sql === 'string' ? sql : sql.text;
}

/** The callback among the arguments of pg's `query`. */
export function callbackOf<T>([sql, values, last]: readonly unknown[]): Callback<T> | undefined {
  const callback = last ?? (typeof values === 'function' ? values : configOf(sql).callback);
  if (!callback) return undefined;
  if (typeof callback === 'function') return callback as Callback<T>;
  throw new DbError('invalid-argument', "A query's callback must be a function.");
}

/**
 * The query among the arguments of pg's `query`, as it is now: the caller may reuse its objects.
 * @param named The texts of earlier named queries. It learns this one's.
 */
export function queryOf(
  [sql, given]: readonly unknown[],
  hooks: QueryHooks,
  named?: Map<string, string>,
): Query {
  // Key by key, because the objects of SQL template tags have getters.
  const config = configOf(sql);
  const { name, rowMode, types, queryMode, query_timeout, binary, rows } = config;
  const text = config.text ?? (name ? named?.get(name) : undefined);
  if (typeof text !== 'string') {
    const problem = name ? `This client has run no query named "${name}". It` : 'A query';
    throw new DbError('invalid-argument', `${problem} needs SQL text, as in { text, values }.`);
  }
  if (name) named?.set(name, text);
  const list: unknown = given && typeof given !== 'function' ? given : config.values;
  const values = (Array.isArray(list) ? list.slice() : list) as Query['values'];
  const options = { rowMode, types, queryMode, query_timeout, binary, rows };
  return { text, values, name, ...options, [HOOKS]: hooks };
}

/**
 * Answers in the form that the call was made in: by promise or by callback.
 * @param noError What the callback gets on success. pg's client and pool differ in that.
 */
export function answer<T>(
  running: Promise<T>,
  callback: Callback<T> | undefined,
  noError?: null,
): Promise<T> | undefined {
  if (!callback) return running;
  running.then((result) => callback(noError, result), callback);
  return undefined;
}

function configOf(sql: unknown): QueryConfig {
  return typeof sql === 'string' ? { text: sql } : (Object(sql) as QueryConfig);
}
