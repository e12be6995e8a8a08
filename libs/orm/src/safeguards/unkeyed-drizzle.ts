import { DbError } from '@keel/db-errors';
import type { DbHandle } from '@keel/postgres';
import { DbView } from '../adapters/db-view.js';
import { IS_KEYED } from './drizzle-cache.js';

/**
 * Refuses the cache of a Drizzle that `keyDrizzleCache` could not reach: one in a bundle, or a
 * second copy. An entry is stored only after a miss, and the stack of a miss gives it away.
 * @param sql The first argument of `query`, which must be calling this without having waited.
 */
export function refuseUnkeyedDrizzle(db: DbHandle, sql: unknown): void {
  const config = Object(sql) as { rowMode?: unknown; types?: { [IS_KEYED]?: true } };
  const mayBeDrizzle = config.rowMode === 'array' && config.types && !('values' in config);
  if (!mayBeDrizzle || config.types?.[IS_KEYED]) return;
  if (!isAfterMiss() || !new DbView('asPgPool', db).followsTenant) return;
  throw new DbError(
    'unsupported-orm',
    "Drizzle's query cache would give one tenant another's rows, because this is not the copy of " +
      'drizzle-orm that nest-keel loads. Remove the cache option, or keep one copy that is not ' +
      'bundled, and load both packages as ES modules or both as CommonJS.',
  );
}

/** Drizzle awaits its cache before it sends a query. Otherwise the query's caller is still below. */
function isAfterMiss(): boolean {
  const frames = callers();
  const at = frames.findIndex((frame) => frame.getFunctionName() === 'queryWithCache');
  if (at === -1) return false;
  const below = frames[at + 1];
  return !below || below.isAsync() || below.getFileName()?.startsWith('node:') === true;
}

/** As V8 has them, since source maps and the app's settings change the text of a stack. */
function callers(): NodeJS.CallSite[] {
  const settings = {
    prepareStackTrace: Reflect.get(Error, 'prepareStackTrace') as unknown,
    stackTraceLimit: Error.stackTraceLimit,
  };
  const trace: { stack?: unknown } = {};
  try {
    Error.prepareStackTrace = (_error, frames) => frames;
    Error.stackTraceLimit = Infinity;
    Error.captureStackTrace(trace);
    return Array.isArray(trace.stack) ? (trace.stack as NodeJS.CallSite[]) : [];
  } finally {
    Object.assign(Error, settings);
  }
}
