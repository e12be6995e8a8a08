import type { CustomTypesConfig, Pool, QueryResult, QueryResultRow } from 'pg';
import type { QueryInput } from '../isolation/statement.js';
import type { TransactionOptions } from '../transactions/transaction-options.js';

/** Options of one query. */
export interface QueryOptions {
  /** Ends the wait for a connection, or cancels the statement on the server. Default: none. */
  signal?: AbortSignal;
}

/** Options of `stream`. */
export interface StreamOptions extends QueryOptions {
  /** Rows to fetch at a time. Default 500. */
  batchSize?: number;
}

/** Options of `asPgPool`. */
export interface PgPoolOptions {
  /** Parsers for each query that brings none of its own. Default: those of the Db. */
  types?: CustomTypesConfig;
}

/** A database as one tenant, one named pool or one DSN sees it. */
export abstract class Db {
  /** Runs SQL and gives pg's result. As in pg, several statements give an array of results. */
  abstract query<Row extends QueryResultRow = QueryResultRow>(
    sql: QueryInput,
    params?: readonly unknown[],
    options?: QueryOptions,
  ): Promise<QueryResult<Row>>;

  /** The only row. Rejects with `no-rows` or `too-many-rows` otherwise. */
  abstract one<Row extends QueryResultRow = QueryResultRow>(
    sql: QueryInput,
    params?: readonly unknown[],
    options?: QueryOptions,
  ): Promise<Row>;

  /** The only row, or undefined if there is none. Rejects with `too-many-rows` otherwise. */
  abstract maybeOne<Row extends QueryResultRow = QueryResultRow>(
    sql: QueryInput,
    params?: readonly unknown[],
    options?: QueryOptions,
  ): Promise<Row | undefined>;

  /** Every row, which may be none. */
  abstract many<Row extends QueryResultRow = QueryResultRow>(
    sql: QueryInput,
    params?: readonly unknown[],
    options?: QueryOptions,
  ): Promise<Row[]>;

  /** Whether the query gives any row. */
  abstract exists(
    sql: QueryInput,
    params?: readonly unknown[],
    options?: QueryOptions,
  ): Promise<boolean>;

  /** The rows of a SELECT, in constant memory. It holds a connection until the loop ends. */
  abstract stream<Row extends QueryResultRow = QueryResultRow>(
    sql: QueryInput,
    params?: readonly unknown[],
    options?: StreamOptions,
  ): AsyncIterableIterator<Row>;

  /** Rejects unless a statement can run with this Db's context. */
  abstract ping(options?: QueryOptions): Promise<void>;

  /**
   * Commits when `work` resolves and rolls back when it rejects. Every call on this Db inside
   * joins in, and a transaction inside another is a savepoint.
   */
  abstract transaction<T>(
    work: (transaction: Transaction) => Promise<T>,
    options?: TransactionOptions,
  ): Promise<T>;

  /** The transaction that this Db's calls join here. Throws `no-transaction` if there is none. */
  abstract currentTransaction(): Transaction;

  /** A read-only Db on a healthy replica, or else the primary. In a transaction it uses that. */
  abstract replica(): Db;

  /**
   * A `pg.Pool` for query builders, cursors and COPY, with this Db's tenant and transaction.
   * @example const orm = drizzle(db.asPgPool());
   */
  abstract asPgPool(options?: PgPoolOptions): Pool;
}

/** The Db of the current tenant. It is a singleton, and looks the tenant up at each call. */
export abstract class TenantDb extends Db {}

/** A Db whose statements are one transaction. It rejects all use once that has ended. */
export interface Transaction extends Db {
  /** Commits now. Under `@Transactional`, that is every pool's transaction. */
  commit(): Promise<void>;
  /** Rolls back now, and lets the work go on to return its result. */
  rollback(): Promise<void>;
  /** Runs `hook`, as the tenant that is current now, after the outermost commit. Errors are logged. */
  afterCommit(hook: () => unknown): void;
}

/** A Db on one connection, until it is released. */
export interface DbConnection extends Db, AsyncDisposable {
  /** Gives the connection back and rolls back what is open. A second call does nothing. */
  release(): void;
}
