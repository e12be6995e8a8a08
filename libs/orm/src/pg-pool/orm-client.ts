import { EventEmitter } from 'node:events';
import { DbError } from '@keel/db-errors';
import type { Caller, DbHandle, QueryInput, Transaction, TransactionOptions } from '@keel/postgres';
import type { CustomTypesConfig, PoolClient, QueryResult } from 'pg';
import type { OrmHost } from './orm-host.js';
import { answerQuery, isCursor, textOf, withTypes, type Cursor } from './query-call.js';
import { queryOrStartUp } from './start-up-queries.js';
import { readCommand, type TransactionCommand } from './transaction-command.js';

/** The ORM's transaction. Inside one of ours it is a savepoint, so its COMMIT cannot end ours. */
interface OrmTransaction {
  readonly handle: Transaction & DbHandle;
  /** Where BEGIN was called, which settles the tenant. */
  readonly caller: Caller;
  readonly options: TransactionOptions;
  isUsed: boolean;
}

/**
 * What an ORM takes for a connection. It holds a real one only for a transaction or a cursor, so
 * an ORM that keeps it cannot carry one tenant's context over to another's call.
 */
export class OrmClient extends EventEmitter {
  // Private at run time too, because ORMs put their clients into errors and logs.
  readonly #db: DbHandle;
  readonly #host: OrmHost;
  readonly #types: CustomTypesConfig | undefined;
  readonly #cursors = new Set<Cursor>();
  #transaction: OrmTransaction | undefined;
  #lastCall: Promise<unknown> = Promise.resolve();
  #isReleased = false;

  constructor(db: DbHandle, host: OrmHost, types?: CustomTypesConfig) {
    super();
    this.#db = db;
    this.#host = host;
    this.#types = types;
  }

  query(...args: unknown[]): Promise<QueryResult> | Cursor | undefined {
    const [cursor] = args;
    if (!isCursor(cursor)) {
      return answerQuery(args, (sql, values) =>
        this.inTurn(() => this.run(withTypes(sql, this.#types), values)),
      );
    }
    this.#cursors.add(cursor);
    this.inTurn(() => this.stream(cursor)).catch((error: unknown) => {
      if (this.#cursors.delete(cursor)) cursor.handleError(error);
      else this.#host.logError('The transaction of a cursor failed to commit.', error);
    });
    return cursor;
  }

  /** Rolls back what is open. A second call does nothing. */
  readonly release = (): void => {
    if (this.#isReleased) return;
    for (const cursor of this.#cursors) closeCursor(cursor);
    void this.inTurn(() => this.end('ROLLBACK'));
    this.#isReleased = true;
  };

  /** As on a real connection, calls run in the order in which they were made. */
  private inTurn<T>(call: () => Promise<T>): Promise<T> {
    if (this.#isReleased) {
      const message = 'This client was released. Take another from the pool.';
      return Promise.reject(new DbError('connection-released', message));
    }
    const running = this.#lastCall.then(call);
    this.#lastCall = running.catch(() => undefined);
    return running;
  }

  private async run(sql: QueryInput, values: readonly unknown[] | undefined): Promise<QueryResult> {
    const command = readCommand(textOf(sql));
    if (command && (await this.obey(command))) {
      return { command: command.verb, rowCount: null, oid: 0, fields: [], rows: [] };
    }
    const handle = this.useTransaction();
    return handle ? handle.query(sql, values) : queryOrStartUp(this.#db, this.#host, sql, values);
  }

  /** False if it is for PostgreSQL to carry out or to refuse. */
  private async obey(command: TransactionCommand): Promise<boolean> {
    const open = this.#transaction;
    switch (command.verb) {
      case 'BEGIN':
        if (!open) this.begin(this.#host.context.current, command.options);
        return !open;
      case 'SET':
        // A transaction starts with its first statement, so until then it can be swapped.
        if (!open || open.isUsed) return false;
        await this.end('ROLLBACK');
        this.begin(open.caller, { ...open.options, ...command.options });
        return true;
      default:
        await this.end(command.verb);
        return true;
    }
  }

  private begin(caller: Caller, options: TransactionOptions): void {
    const handle = this.#host.context.run(caller, () => this.#db.begin(options));
    this.#transaction = { handle, caller, options, isUsed: false };
  }

  private async end(verb: 'COMMIT' | 'ROLLBACK'): Promise<void> {
    const handle = this.#transaction?.handle;
    this.#transaction = undefined;
    await (verb === 'COMMIT' ? handle?.commit() : handle?.rollback());
  }

  private useTransaction(): DbHandle | undefined {
    if (this.#transaction) this.#transaction.isUsed = true;
    return this.#transaction?.handle;
  }

  private async stream(cursor: Cursor): Promise<void> {
    const joined = this.useTransaction() ?? this.#db.joined();
    if (joined) {
      await this.submit(cursor, joined);
      return;
    }
    // The tenant's context lasts only as long as a transaction does.
    const own = this.#db.begin();
    try {
      if (await this.submit(cursor, own)) await own.commit();
    } finally {
      await own.rollback().catch(() => undefined);
    }
  }

  /** Settles when the cursor is done with the connection. False if it did not end well. */
  private async submit(cursor: Cursor, transaction: DbHandle): Promise<boolean> {
    const loan = await transaction.borrowClient();
    try {
      // Nobody would read it, and it would hold the connection for ever.
      if (this.#isReleased) throw new DbError('connection-released', 'This client was released.');
      const finished = whenIdle(loan.client);
      loan.client.query(cursor);
      const isAlive = await finished;
      this.#cursors.delete(cursor);
      return isAlive && !loan.session.isFailed;
    } finally {
      loan.release();
    }
  }
}

function whenIdle(client: PoolClient): Promise<boolean> {
  return new Promise((resolve) => {
    const settle = (isAlive: boolean): void => {
      client.off('drain', onDrain).off('end', onEnd);
      resolve(isAlive);
    };
    const onDrain = (): void => settle(true);
    const onEnd = (): void => settle(false);
    client.on('drain', onDrain).on('end', onEnd);
  });
}

function closeCursor(cursor: Cursor): void {
  if (cursor.destroy) cursor.destroy();
  else cursor.close?.();
}
