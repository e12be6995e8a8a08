import { DbError } from '@keel/db-errors';
import type { PgPoolOptions } from '@keel/postgres';

/** Refuses the rest of pg's `PoolConfig`, since the connections are the manager's. */
export function checkPoolOptions(options: PgPoolOptions): PgPoolOptions {
  const { types, ...others } = { ...options };
  const [unknown] = Object.keys(others);
  if (unknown !== undefined) {
    throw new DbError(
      'invalid-argument',
      `"${unknown}" is not an option of asPgPool(), which takes only types. Connections and ` +
        'their limits are set in DbPoolManagerModule.',
    );
  }
  if (types !== undefined && typeof (Object(types) as typeof types).getTypeParser !== 'function') {
    throw new DbError(
      'invalid-argument',
      "The types of asPgPool() need a getTypeParser function, as pg's TypeOverrides has.",
    );
  }
  return { types };
}
