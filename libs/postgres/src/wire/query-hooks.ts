import type { CustomTypesConfig, QueryResult } from 'pg';

/** The key under which `asPgPool()` attaches its hooks to a query config. */
export const HOOKS = Symbol('hooks');

/**
 * What pg keeps on a client. Here it travels with each statement, so that nothing of one caller's
 * stays on a connection for the next.
 */
export interface QueryHooks {
  /** A parser that comes before the connection's, for a query that has no `types`. */
  parserFor?(oid: number, format: string | undefined): unknown;
  onNotice?(notice: object): void;
  /** Sees each row as it arrives, and says whether the result should keep it. */
  onRow?(row: object, result: QueryResult): boolean;
  /** A text that must be free of syntax errors for this query to run. */
  readonly script?: string;
}

/** The connection's parsers, behind those of the hooks. */
export function layerTypes(
  base: CustomTypesConfig,
  hooks: QueryHooks | undefined,
): CustomTypesConfig {
  if (!hooks?.parserFor) return base;
  const parsers: { getTypeParser(oid: number, format?: string): unknown } = base;
  const getTypeParser = (oid: number, format?: string): unknown =>
    hooks.parserFor?.(oid, format) ?? parsers.getTypeParser(oid, format);
  return { getTypeParser };
}
