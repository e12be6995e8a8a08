import type { QueryInput } from '@keel/postgres';
import type { CustomTypesConfig, QueryResult, Submittable } from 'pg';

export type Callback<T> = (error: Error | undefined, result?: T) => void;

/** A query class that speaks the protocol itself, such as pg-cursor or pg-query-stream. */
export interface Cursor extends Submittable {
  handleError(error: unknown): void;
  close?(): unknown;
  destroy?(): unknown;
}

export function isCursor(query: unknown): query is Cursor {
  return typeof (Object(query) as Partial<Cursor>).submit === 'function';
}

export function textOf(sql: QueryInput): string {
  return typeof sql === 'string' ? sql : sql.text;
}

/** Gives a query these parsers, unless it has its own. */
export function withTypes(sql: QueryInput, types: CustomTypesConfig | undefined): QueryInput {
  if (!types) return sql;
  return typeof sql === 'string' ? { text: sql, types } : { ...sql, types: sql.types ?? types };
}

/** Answers a call of pg's `query` in the form that it was made in: by promise or by callback. */
export function answerQuery(
  [sql, ...rest]: readonly unknown[],
  run: (sql: QueryInput, values: readonly unknown[] | undefined) => Promise<QueryResult>,
): Promise<QueryResult> | undefined {
  const values = typeof rest[0] === 'function' ? undefined : (rest[0] as unknown[] | undefined);
  const { callback } = Object(sql) as { callback?: unknown };
  const given = [...rest, callback].find((each) => typeof each === 'function');
  return answer(run(sql as QueryInput, values), given as Callback<QueryResult> | undefined);
}

export function answer<T>(running: Promise<T>, callback?: Callback<T>): Promise<T> | undefined {
  if (!callback) return running;
  running.then((result) => callback(undefined, result), callback);
  return undefined;
}
