import { channel } from 'node:diagnostics_channel';
import type { MaybePromise } from '@keel/promises';
import type { Dsn } from '../targets/dsn.js';
import type { PgDriver } from '../wire/pg-driver.js';
import { ConnectionBudget, type BudgetOptions } from './connection-budget.js';
import { DsnPool, type PooledConnection } from './dsn-pool.js';
import { FairQueue, type Lane } from './fair-queue.js';
import { connectFailure, queueFull, shuttingDown, timedOut, unreachable } from './refusals.js';

const WAITS = channel('nest-keel:dbpool-manager:wait');

export interface ServerOptions extends BudgetOptions {
  readonly maxConnectionsPerTenant: number;
  readonly maxWaiting: number;
}

/** Who asks for a connection. */
export interface Requester {
  /** Calls with the same key share a lane. */
  readonly key: string;
  readonly tenantId: string | undefined;
}

/** A connection in use. Give it back once, with `Server.release`. */
export interface Lease {
  readonly connection: PooledConnection;
  readonly lane: Lane<Waiter>;
}

interface Waiter {
  readonly pool: DsnPool;
  readonly lane: Lane<Waiter>;
  isConnecting: boolean;
  /** Returns false if the waiter has had its answer already. */
  answer(outcome: { lease: Lease } | { error: Error }): boolean;
}

/** One PostgreSQL server: its pools, its connection budget and the calls that wait for it. */
export class Server {
  readonly pools = new Map<string, DsnPool>();
  readonly queue = new FairQueue<Waiter>();
  readonly budget: ConnectionBudget;
  readonly totals = { waits: 0, waitTimeMs: 0, refused: 0 };
  /** Whether any target has named it other than as a replica. */
  isPrimary = false;
  private readonly connecting = new Set<Waiter>();
  private readonly ending = new Set<Promise<void>>();
  private onEmpty: (() => void) | undefined;

  constructor(
    readonly name: string,
    private readonly driver: PgDriver,
    private readonly options: ServerOptions,
  ) {
    this.budget = new ConnectionBudget(options, (pool) => {
      this.dispatch();
      this.endIfUnused(pool);
      if (this.budget.slots === 0) this.onEmpty?.();
    });
  }

  /** The pool of a DSN, which stays open until a matching `drop`. */
  hold(dsn: Dsn): DsnPool {
    let pool = this.pools.get(dsn.key);
    if (!pool) this.pools.set(dsn.key, (pool = new DsnPool(dsn, this.driver, this.options)));
    pool.users++;
    return pool;
  }

  drop(pool: DsnPool): void {
    if (--pool.users > 0) return;
    this.budget.closeIdle(pool);
    this.endIfUnused(pool);
  }

  acquire(dsn: Dsn, requester: Requester, signal?: AbortSignal): MaybePromise<Lease> {
    if (this.onEmpty) throw shuttingDown();
    signal?.throwIfAborted();
    const pool = this.hold(dsn);
    const limit =
      requester.tenantId === undefined ? Infinity : this.options.maxConnectionsPerTenant;
    const lane = this.queue.lane(requester.key, limit);
    // A connection stays idle only when no waiter may have it, so this jumps no queue.
    const connection = lane.active < limit ? this.budget.takeIdle(pool) : undefined;
    if (!connection) return this.wait(pool, lane, requester, signal);
    lane.active++;
    return { connection, lane };
  }

  release(lease: Lease): void {
    const { connection, lane } = lease;
    if (connection.wire.isBusy) {
      void connection.abandon(new Error('The connection was released in mid-statement.'));
    } else if (connection.needsTidying && !connection.wire.loss) {
      void connection.tidy().then(() => this.release(lease));
      return;
    }
    this.queue.leave(lane);
    this.budget.put(connection, !this.onEmpty);
    this.dispatch();
    this.drop(connection.pool);
  }

  /** Refuses waiters and new calls, and settles when every connection has come back and closed. */
  async close(): Promise<void> {
    const emptied = new Promise<void>((resolve) => (this.onEmpty = resolve));
    for (const waiter of [...this.queue.waiters(), ...this.connecting]) {
      this.refuse(waiter, shuttingDown());
    }
    for (const pool of this.pools.values()) {
      this.budget.closeIdle(pool);
      this.endIfUnused(pool);
    }
    if (this.budget.slots > 0) await emptied;
    await Promise.all(this.ending);
  }

  /** Ends the work of every connection that is still out. */
  async abandonAll(reason: Error): Promise<void> {
    await Promise.all([...this.budget.connections].map((each) => each.abandon(reason)));
  }

  private wait(
    pool: DsnPool,
    lane: Lane<Waiter>,
    { tenantId }: Requester,
    signal: AbortSignal | undefined,
  ): Promise<Lease> {
    const { acquireTimeout, maxWaiting } = this.options;
    const since = performance.now();
    return new Promise((resolve, reject) => {
      let isAnswered = false;
      const onAbort = (): void => void this.withdraw(waiter, signal?.reason as Error);
      const timer = setTimeout(() => {
        const error = waiter.isConnecting
          ? unreachable(this.name, `no answer within ${acquireTimeout} ms`)
          : timedOut(this.name, acquireTimeout);
        this.refuse(waiter, error);
      }, acquireTimeout);
      const answer: Waiter['answer'] = (outcome) => {
        if (isAnswered) return false;
        isAnswered = true;
        clearTimeout(timer);
        signal?.removeEventListener('abort', onAbort);
        this.countWait(performance.now() - since, tenantId, 'lease' in outcome);
        if ('lease' in outcome) resolve(outcome.lease);
        else reject(outcome.error);
        return true;
      };
      const waiter: Waiter = { pool, lane, isConnecting: false, answer };
      signal?.addEventListener('abort', onAbort);
      this.queue.add(lane, waiter);
      this.dispatch();
      const surplus = this.queue.size > maxWaiting ? this.queue.surplus(lane) : undefined;
      if (surplus) this.refuse(surplus, queueFull(this.name, maxWaiting));
    });
  }

  private dispatch(): void {
    while (this.queue.size > 0 && (this.budget.idle > 0 || this.budget.hasFreeSlot)) {
      const waiter = this.queue.next(this.costOf);
      if (!waiter) return;
      const connection = this.budget.takeIdle(waiter.pool);
      if (connection) waiter.answer({ lease: { connection, lane: waiter.lane } });
      else void this.connect(waiter);
    }
  }

  /** Swapping one pool's connection for another's is slow, so a pool that has some goes last. */
  private readonly costOf = ({ pool }: Waiter): number => {
    if (pool.idle.length > 0) return 0;
    if (pool.isFull) return Infinity;
    return this.budget.hasFreeSlot || pool.size === 0 ? 0 : this.options.maxConnections;
  };

  private async connect(waiter: Waiter): Promise<void> {
    const { pool, lane } = waiter;
    waiter.isConnecting = true;
    this.connecting.add(waiter);
    try {
      const lease = { connection: await this.budget.open(pool), lane };
      if (!waiter.answer({ lease })) this.release(lease);
    } catch (error) {
      this.refuse(waiter, connectFailure(this.name, error));
      this.queue.leave(lane);
      this.dispatch();
      this.drop(pool);
    } finally {
      this.connecting.delete(waiter);
    }
  }

  private refuse(waiter: Waiter, error: Error): void {
    if (this.withdraw(waiter, error)) this.totals.refused++;
  }

  private withdraw(waiter: Waiter, error: Error): boolean {
    if (!waiter.answer({ error })) return false;
    if (!waiter.isConnecting) {
      this.queue.remove(waiter.lane, waiter);
      this.drop(waiter.pool);
    }
    return true;
  }

  private countWait(durationMs: number, tenant: string | undefined, acquired: boolean): void {
    this.totals.waits++;
    this.totals.waitTimeMs += durationMs;
    if (WAITS.hasSubscribers) WAITS.publish({ server: this.name, tenant, durationMs, acquired });
  }

  private endIfUnused(pool: DsnPool): void {
    if (pool.size > 0 || (pool.users > 0 && !this.onEmpty)) return;
    if (this.pools.get(pool.dsn.key) === pool) this.pools.delete(pool.dsn.key);
    // A poolFactory's pool may fail to end, and nothing is left to do about it.
    const ended = pool.end().catch(() => undefined);
    this.ending.add(ended);
    void ended.then(() => this.ending.delete(ended));
  }
}
