import { AsyncResource } from 'node:async_hooks';
import { DbError } from '@keel/db-errors';
import {
  ForeignQuery,
  PgQuery,
  type DbHandle,
  type QueryClass,
  type QueryHooks,
} from '@keel/postgres';
import type { CustomTypesConfig, QueryResult } from 'pg';
import { OWNER } from '../safeguards/drizzle-cache.js';
import { refuseUnkeyedDrizzle } from '../safeguards/unkeyed-drizzle.js';
import { ClientBase } from './client-base.js';
import { ClientSession } from './client-session.js';
import type { OrmHost } from './orm-host.js';
import { answer, callbackOf, isQueryClass, queryOf, type Callback } from './query-call.js';

/**
 * What an ORM takes for a connection. It holds a real one only for a transaction or a cursor, so
 * an ORM that keeps it cannot carry one tenant's context over to another's call.
 */
export class OrmClient extends ClientBase {
  // Private at run time too, because ORMs put their clients into errors and logs.
  readonly #db: DbHandle;
  readonly #host: OrmHost;
  readonly #session: ClientSession;
  readonly #onRelease: ((error: unknown) => void) | undefined;
  readonly #named = new Map<string, string>();
  readonly #foreign = new Set<ForeignQuery>();
  #lastCall: Promise<unknown> = Promise.resolve();
  #unanswered = 0;
  #isReleased = false;

  constructor(
    db: DbHandle,
    host: OrmHost,
    types?: CustomTypesConfig,
    onRelease?: (error: unknown) => void,
  ) {
    super(host.driver, types);
    this.#db = db;
    this.#host = host;
    this.#session = new ClientSession(db, host);
    this.#onRelease = onRelease;
  }

  query(...args: unknown[]): Promise<QueryResult> | QueryClass | undefined {
    const [query] = args;
    const callback = callbackOf<QueryResult>(args);
    if (!isQueryClass(query)) return answer(this.ask(args, this.hooks()), callback, null);
    if (callback) query.callback ??= callback;
    this.submit(query).catch((error: unknown) => {
      this.#host.logError(
        'A query object had no listener for its error, or one that threw.',
        error,
      );
    });
    return query;
  }

  /** The state of the client's own transaction: idle, open or failed. */
  getTransactionStatus(): 'I' | 'T' | 'E' {
    return this.#session.transaction.status;
  }

  [OWNER](): string {
    return this.#session.transaction.owner;
  }

  /** Rolls back what is open. A second call does nothing. */
  readonly release = (error?: unknown): void => {
    if (this.#isReleased) return;
    // Not at once: a pipe ends its COPY just after the event at which many callers release.
    if (this.#foreign.size > 0) setImmediate(() => this.abandonForeign());
    // pg would drop the connection, and with it what a cursor has written.
    if (error) this.#session.discardReason = released();
    // It fails only if the enclosing transaction has ended, and this one with it.
    this.inTurn(() => this.#session.transaction.end('ROLLBACK')).catch(() => undefined);
    this.#isReleased = true;
    this.#onRelease?.(error);
  };

  /** Releases the client, and settles when its calls have ended. The connections stay open. */
  end(callback?: Callback<void>): Promise<void> | undefined {
    const isFirst = !this.#isReleased;
    this.release();
    return answer(
      this.#lastCall.then(() => {
        if (isFirst) this.emit('end');
      }),
      callback,
    );
  }

  private async ask(args: readonly unknown[], hooks: QueryHooks): Promise<QueryResult> {
    this.#unanswered++;
    try {
      refuseUnkeyedDrizzle(this.#db, args[0]);
      const query = queryOf(args, hooks, this.#named);
      return await this.inTurn(() => this.#session.run(query));
    } catch (error) {
      // As pg does: the stack should lead to the caller, and the queue has cut it off.
      if (error instanceof this.#host.driver.pg.DatabaseError) Error.captureStackTrace(error);
      throw error;
    } finally {
      this.noteAnswer();
    }
  }

  private async submit(query: QueryClass): Promise<void> {
    const { pg } = this.#host.driver;
    const ordinary = PgQuery.from(pg, query);
    if (ordinary) {
      return this.ask([ordinary.config], { ...this.hooks(), onRow: ordinary.onRow }).then(
        (result) => ordinary.succeed(result),
        (error: unknown) => ordinary.fail(error as Error),
      );
    }
    const foreign = new ForeignQuery(pg, query, this.hooks());
    this.#foreign.add(foreign);
    this.#unanswered++;
    const failure = await this.inTurn(() => this.#session.runForeign(foreign)).then(
      () => undefined,
      (error: unknown) => error as Error,
    );
    this.#foreign.delete(foreign);
    this.noteAnswer();
    foreign.report(failure);
  }

  private noteAnswer(): void {
    if (--this.#unanswered > 0 || this.listenerCount('drain') === 0) return;
    // After the answer has reached its caller, who may have a next query.
    setImmediate(() => this.#unanswered === 0 && this.emit('drain'));
  }

  private abandonForeign(): void {
    for (const foreign of this.#foreign) {
      foreign.abandon((error) => {
        if (error === this.#session.discardReason) return;
        this.#host.logError('A cursor or a stream failed after its client was released.', error);
      });
    }
  }

  private hooks(): QueryHooks {
    // The socket's own async context is that of whoever opened it, who may be another tenant.
    const caller = new AsyncResource('OrmClient');
    return {
      parserFor: (oid, format) => this.parserFor(oid, format),
      onNotice: (notice) => {
        caller.runInAsyncScope(() => process.nextTick(() => this.emit('notice', notice)));
      },
    };
  }

  /** As on a real connection, calls run in the order in which they were made. */
  private inTurn<T>(call: () => Promise<T>): Promise<T> {
    if (this.#isReleased) return Promise.reject(released());
    const running = this.#lastCall.then(call);
    this.#lastCall = running.catch(() => undefined);
    return running;
  }
}

function released(): DbError {
  return new DbError(
    'connection-released',
    'This client was released. Take another from the pool.',
  );
}
