import type { EventEmitter } from 'node:events';
import { DbError } from '@keel/db-errors';
import {
  splitScript,
  type DbHandle,
  type PgPoolOptions,
  type QueryClass,
  type QueryHooks,
} from '@keel/postgres';
import type { Pool, PoolConfig, QueryResult } from 'pg';
import { refuseUnkeyedDrizzle } from '../safeguards/unkeyed-drizzle.js';
import { refusePrismaConnect } from '../safeguards/prisma-adapter.js';
import { sendVetted } from '../safeguards/send-vetted.js';
import { watchPool } from '../safeguards/watch-pool.js';
import { refuseListen } from './client-session.js';
import { OrmClient } from './orm-client.js';
import type { OrmHost } from './orm-host.js';
import { checkPoolOptions } from './pool-options.js';
import { answer, callbackOf, isQueryClass, queryOf, type Callback } from './query-call.js';
import { queryOrStartUp } from './start-up-queries.js';

type ConnectCallback = (error: undefined, client: OrmClient, release: () => void) => void;

/** A `pg.Pool` whose statements go through a Db. It opens no connection of its own. */
export function createPgPool(db: DbHandle, host: OrmHost, options: PgPoolOptions = {}): Pool {
  const { types } = checkPoolOptions(options);
  const hooks = types ? ({ parserFor: types.getTypeParser.bind(types) } as QueryHooks) : {};
  // Drizzle holds one client for a transaction only if it is given a subclass of pg's Pool.
  const Base: new (config: PoolConfig) => EventEmitter = host.Pool;
  class DbPool extends Base {
    #lent = 0;

    /** The clients that have not been released. None is ever idle, and nobody waits for one. */
    get totalCount(): number {
      return this.#lent;
    }

    connect(callback?: ConnectCallback): Promise<OrmClient> | undefined {
      const client = this.#lend();
      if (!callback) return Promise.resolve(client);
      queueMicrotask(() => callback(undefined, client, client.release));
      return undefined;
    }

    query(...args: unknown[]): Promise<QueryResult> | QueryClass | undefined {
      const [query] = args;
      const callback = callbackOf<QueryResult>(args);
      if (!isQueryClass(query)) return answer(this.#ask(args), callback);
      const client = this.#lend();
      void client.once('drain', client.release).query(...args);
      return query;
    }

    /** The connections are the manager's, and other users of this Db still need them. */
    end(callback?: Callback<void>): Promise<void> | undefined {
      return answer(Promise.resolve(), callback);
    }

    /** It goes to the Db, which refuses a BEGIN that a client would take and then drop. */
    async #ask(args: readonly unknown[]): Promise<QueryResult> {
      refuseUnkeyedDrizzle(db, args[0]);
      const query = queryOf(args, hooks);
      refuseListen(splitScript(query.text));
      const isWatched = this.listenerCount('acquire') + this.listenerCount('release') > 0;
      const client = isWatched ? this.#lend() : undefined;
      try {
        return await sendVetted(query, db, undefined, () =>
          queryOrStartUp(db, host, query, query.values),
        );
      } finally {
        client?.release();
      }
    }

    #lend(): OrmClient {
      const client = new OrmClient(db, host, types, (error) => {
        this.#lent--;
        this.emit('release', error, client);
        if (error) this.emit('remove', client);
      });
      this.#lent++;
      this.emit('acquire', client);
      return client;
    }
  }
  const pool = new DbPool({ types }) as unknown as Pool;
  reportConnectListener(pool, host);
  refusePrismaConnect(pool, db);
  return watchPool(pool, db);
}

/** The event never comes. A listener that only counts or logs does no harm, so the app may start. */
function reportConnectListener(pool: EventEmitter, host: OrmHost): void {
  pool.on('newListener', function report(event: string | symbol) {
    if (event !== 'connect') return;
    pool.off('newListener', report);
    const message =
      'asPgPool() opens no connections, so its "connect" listener will never run. Put settings in ' +
      "the target's settings, parsers in asPgPool({ types }), or the listener in a poolFactory.";
    host.logError(message, new DbError('unsupported-member', message));
  });
}
