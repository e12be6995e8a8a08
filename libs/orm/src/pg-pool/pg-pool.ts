import { DbError } from '@keel/db-errors';
import type { DbHandle, PgPoolOptions } from '@keel/postgres';
import type { Pool, QueryResult } from 'pg';
import { OrmClient } from './orm-client.js';
import type { OrmHost } from './orm-host.js';
import { checkPoolOptions } from './pool-options.js';
import { answer, answerQuery, isCursor, withTypes, type Callback } from './query-call.js';
import { queryOrStartUp } from './start-up-queries.js';

type ConnectCallback = (error: undefined, client: OrmClient, release: () => void) => void;

/** A `pg.Pool` whose statements go through a Db. It opens no connection of its own. */
export function createPgPool(db: DbHandle, host: OrmHost, options: PgPoolOptions = {}): Pool {
  const { types } = checkPoolOptions(options);
  // Drizzle holds one client for a transaction only if it is given a subclass of pg's Pool.
  const Base: new () => object = host.Pool;
  class DbPool extends Base {
    connect(callback?: ConnectCallback): Promise<OrmClient> | undefined {
      const client = new OrmClient(db, host, types);
      if (!callback) return Promise.resolve(client);
      queueMicrotask(() => callback(undefined, client, client.release));
      return undefined;
    }

    query(...args: unknown[]): Promise<QueryResult> | undefined {
      if (isCursor(args[0])) {
        throw new DbError('invalid-argument', 'A cursor needs a client. Take one with connect().');
      }
      return answerQuery(args, (sql, values) =>
        queryOrStartUp(db, host, withTypes(sql, types), values),
      );
    }

    /** The connections are the manager's, and other users of this Db still need them. */
    end(callback?: Callback<void>): Promise<void> | undefined {
      return answer(Promise.resolve(), callback);
    }
  }
  return new DbPool() as unknown as Pool;
}
