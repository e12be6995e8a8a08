import { DbError } from '@keel/db-errors';
import type { Pool, PoolClient, QueryResult, QueryResultRow } from 'pg';
import { callSite, type CallSite, type Executor, type Loan } from '../executors/executor.js';
import { HeldConnection } from '../executors/held-connection.js';
import { createStatement, type QueryInput } from '../isolation/statement.js';
import { Branch } from '../transactions/branch.js';
import type { Caller, CallerContext } from '../transactions/caller.js';
import {
  checkTransactionOptions,
  type TransactionOptions,
} from '../transactions/transaction-options.js';
import { runInScope } from '../transactions/transaction-runner.js';
import { joinScope, TransactionScope, type ScopeHost } from '../transactions/transaction-scope.js';
import type { PgDriver } from '../wire/pg-driver.js';
import { checkBatchSize, readCursor } from './cursor.js';
import type {
  Db,
  DbConnection,
  PgPoolOptions,
  QueryOptions,
  StreamOptions,
  Transaction,
} from './db.js';
import { executeObserved } from './query-events.js';
import { RowQueries } from './row-queries.js';

type Params = readonly unknown[];

/** What all the Dbs of one app share. */
export interface DbHost extends ScopeHost {
  readonly context: CallerContext;
  readonly driver: PgDriver;
  createPgPool(db: DbHandle, options?: PgPoolOptions): Pool;
}

/** Every kind of Db. They differ only in where a call goes, which is settled when it is made. */
export class DbHandle extends RowQueries {
  // Private at run time too, so that logging a Db cannot print a DSN.
  readonly #host: DbHost;
  readonly #sourceFor: (caller: Caller) => Executor;
  #replica: Db | undefined;
  #pgPool: Pool | undefined;

  /** @param sourceFor Where calls go outside any transaction. */
  constructor(host: DbHost, sourceFor: (caller: Caller) => Executor) {
    super();
    this.#host = host;
    this.#sourceFor = sourceFor;
  }

  async query<Row extends QueryResultRow>(
    sql: QueryInput,
    params?: Params,
    options?: QueryOptions,
  ): Promise<QueryResult<Row>> {
    const executor = this.executorFor(this.#host.context.current);
    const statement = createStatement(this.#host.driver, sql, params, options?.signal);
    return await executeObserved(executor, statement);
  }

  stream<Row extends QueryResultRow>(
    sql: QueryInput,
    params?: Params,
    { signal, batchSize = 500 }: StreamOptions = {},
  ): AsyncIterableIterator<Row> {
    const caller = this.#host.context.current;
    const origin = callSite();
    // Now, while an error can still decide the status of the reply.
    this.#sourceFor(caller);
    checkBatchSize(batchSize);
    const open = async (): Promise<{ branch: Branch; isOwn: boolean }> => {
      await caller.scope?.whenNotCommitting();
      const executor = this.executorFor(caller);
      if (executor instanceof Branch) return { branch: executor, isOwn: false };
      const scope = new TransactionScope(this.#host, undefined, {}, () => false, origin);
      return { branch: scope.branchOn(executor), isOwn: true };
    };
    return readCursor(open, createStatement(this.#host.driver, sql, params, signal), batchSize);
  }

  async transaction<T>(
    work: (transaction: Transaction) => Promise<T>,
    options: TransactionOptions = {},
  ): Promise<T> {
    const caller = this.#host.context.current;
    const origin = callSite();
    await caller.scope?.whenNotCommitting();
    return await runInScope(this.#host.context, () => {
      const { scope, branch } = this.open(caller, options, origin);
      return [scope, () => work(new TransactionHandle(this.#host, branch))];
    });
  }

  currentTransaction(): Transaction {
    const transaction = this.joined();
    if (transaction) return transaction;
    const message = 'No transaction is open here. Use @Transactional() or transaction().';
    throw new DbError('no-transaction', message);
  }

  replica(): Db {
    this.#replica ??= new DbHandle(this.#host, (caller) => this.#sourceFor(caller).replica());
    return this.#replica;
  }

  asPgPool(options?: PgPoolOptions): Pool {
    if (options !== undefined) return this.#host.createPgPool(this, options);
    return (this.#pgPool ??= this.#host.createPgPool(this));
  }

  /** The app's current tenant and transaction. */
  get context(): CallerContext {
    return this.#host.context;
  }

  /** Whose data that caller's call would reach. Throws where the call would, for want of a tenant. */
  keyFor(caller: Caller): string {
    return this.#sourceFor(caller).key;
  }

  /** The transaction that calls made here would join. */
  joined(): (Transaction & DbHandle) | undefined {
    const executor = this.executorFor(this.#host.context.current);
    return executor instanceof Branch ? new TransactionHandle(this.#host, executor) : undefined;
  }

  /** A transaction that the caller ends, and that only its own handle reaches. */
  begin(options: TransactionOptions = {}): Transaction & DbHandle & { readonly isFailed: boolean } {
    const { branch } = this.open(this.#host.context.current, options, callSite());
    return new TransactionHandle(this.#host, branch);
  }

  /** A connection of its own, outside any ambient transaction. */
  async connect(): Promise<DbConnection & { readonly isBehindPooler: boolean }> {
    const source = this.#sourceFor(this.#host.context.current);
    const loan = await source.lend({ isHeld: true, origin: callSite() });
    const held = new HeldConnection(loan, this.#host.acquireTimeout);
    return new ConnectionHandle(this.#host, held);
  }

  /** On a transaction: pg's client with the context set. Other statements wait for `release`. */
  async borrowClient(): Promise<Loan & { readonly client: PoolClient }> {
    const executor = this.executorFor(this.#host.context.current);
    if (!(executor instanceof Branch)) throw new DbError('no-transaction', 'Begin one first.');
    const loan = await executor.lend({ isHeld: false, origin: callSite() });
    try {
      await loan.session.run(createStatement(this.#host.driver, 'SELECT 1', [], undefined));
      return { ...loan, client: loan.session.exposeClient() };
    } catch (error) {
      loan.release();
      throw error;
    }
  }

  private executorFor(caller: Caller): Executor {
    const source = this.#sourceFor(caller);
    const joined = joinScope(caller.scope, source);
    // A transaction's handle follows savepoints inside it, but never another transaction.
    if (!(source instanceof Branch)) return joined;
    return joined instanceof Branch && joined.isWithin(source) ? joined : source;
  }

  private open(
    caller: Caller,
    options: TransactionOptions,
    origin: CallSite,
  ): { scope: TransactionScope; branch: Branch } {
    checkTransactionOptions(options);
    let base = this.executorFor(caller);
    if (options.independent && base instanceof Branch) base = base.source;
    const covers = (key: string): boolean => key === base.key;
    const scope = new TransactionScope(this.#host, caller.scope, options, covers, origin);
    return { scope, branch: scope.branchOn(base) };
  }
}

class TransactionHandle extends DbHandle implements Transaction {
  readonly #branch: Branch;
  readonly #context: CallerContext;

  constructor(host: DbHost, branch: Branch) {
    super(host, () => branch);
    this.#branch = branch;
    this.#context = host.context;
  }

  get isFailed(): boolean {
    return this.#branch.isFailed;
  }

  async commit(): Promise<void> {
    this.#branch.assertOpen();
    await this.#branch.scope.commit();
  }

  async rollback(): Promise<void> {
    if (this.#branch.scope.state !== 'rolled-back') this.#branch.assertOpen();
    await this.#branch.scope.rollback();
  }

  afterCommit(hook: () => unknown): void {
    this.#branch.assertOpen();
    const context = this.#context;
    const { tenant } = context.current;
    // Whoever commits may be acting for another tenant.
    this.#branch.hooks.push(() => context.within({ ...context.current, tenant }, hook));
  }
}

class ConnectionHandle extends DbHandle implements DbConnection {
  readonly #held: HeldConnection;

  constructor(host: DbHost, held: HeldConnection) {
    super(host, () => held);
    this.#held = held;
  }

  get isBehindPooler(): boolean {
    return this.#held.isBehindPooler;
  }

  release(): void {
    void this.#held.release();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#held.release();
  }
}
