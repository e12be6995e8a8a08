import type { DsnPool, DsnPoolOptions, PooledConnection } from './dsn-pool.js';

export interface BudgetOptions extends DsnPoolOptions {
  readonly idleTimeout: number;
  readonly maxLifetime: number;
}

/** The connections to one server, over all its pools. A slot is free once its socket has closed. */
export class ConnectionBudget {
  readonly connections = new Set<PooledConnection>();
  /** Connections that are open, opening or closing. */
  slots = 0;
  idle = 0;
  private sweeper: NodeJS.Timeout | undefined;

  /** @param onClosed Called whenever one of the pool's connections is gone. */
  constructor(
    private readonly options: BudgetOptions,
    private readonly onClosed: (pool: DsnPool) => void,
  ) {}

  get hasFreeSlot(): boolean {
    return this.slots < this.options.maxConnections;
  }

  takeIdle(pool: DsnPool): PooledConnection | undefined {
    const connection = pool.idle.pop();
    if (connection) {
      connection.idleSince = undefined;
      this.idle--;
    }
    return connection;
  }

  /** Opens a connection in a free slot, or else in that of the longest idle connection. */
  async open(pool: DsnPool): Promise<PooledConnection> {
    const evicted = this.hasFreeSlot ? undefined : this.longestIdle();
    let connection: PooledConnection | undefined;
    pool.size++;
    try {
      if (evicted) await this.close(evicted, 'keep-slot');
      else this.slots++;
      connection = await pool.connect();
      this.track(connection);
      await connection.probe(this.options.poolFactory !== undefined, this.options.acquireTimeout);
      return connection;
    } catch (error) {
      if (connection) void this.close(connection);
      else this.vacate(pool, 'free-slot');
      throw error;
    }
  }

  /** Keeps a connection for the next caller, unless it is dead, too old or not wanted. */
  put(connection: PooledConnection, isWanted: boolean): void {
    const now = performance.now();
    if (
      !isWanted ||
      connection.wire.loss ||
      connection.mayBeCancelled ||
      connection.mayHaveMarkedWorkers ||
      this.isTooOld(connection, now)
    ) {
      void this.close(connection);
      return;
    }
    connection.idleSince = now;
    connection.pool.idle.push(connection);
    this.idle++;
  }

  closeIdle(pool: DsnPool): void {
    for (const connection of [...pool.idle]) void this.close(connection);
  }

  private track(connection: PooledConnection): void {
    this.connections.add(connection);
    connection.wire.onLoss = () => {
      if (connection.idleSince !== undefined) void this.close(connection);
    };
    const limits = [this.options.idleTimeout, this.options.maxLifetime].filter((ms) => ms > 0);
    this.sweeper ??= setInterval(() => this.sweep(), Math.min(1_000, ...limits)).unref();
  }

  private async close(
    connection: PooledConnection,
    slot: 'free-slot' | 'keep-slot' = 'free-slot',
  ): Promise<void> {
    const { pool } = connection;
    if (connection.idleSince !== undefined) {
      pool.idle.splice(pool.idle.indexOf(connection), 1);
      connection.idleSince = undefined;
      this.idle--;
    }
    await connection.close();
    this.connections.delete(connection);
    this.vacate(pool, slot);
  }

  private vacate(pool: DsnPool, slot: 'free-slot' | 'keep-slot'): void {
    pool.size--;
    if (slot === 'free-slot' && --this.slots === 0) {
      clearInterval(this.sweeper);
      this.sweeper = undefined;
    }
    this.onClosed(pool);
  }

  private longestIdle(): PooledConnection | undefined {
    let longest: PooledConnection | undefined;
    for (const connection of this.connections) {
      if ((connection.idleSince ?? Infinity) < (longest?.idleSince ?? Infinity)) {
        longest = connection;
      }
    }
    return longest;
  }

  private sweep(): void {
    const now = performance.now();
    const { idleTimeout } = this.options;
    for (const connection of this.connections) {
      if (connection.idleSince === undefined) continue;
      const isStale = idleTimeout > 0 && now - connection.idleSince >= idleTimeout;
      if (isStale || this.isTooOld(connection, now)) void this.close(connection);
    }
  }

  private isTooOld({ openedAt }: PooledConnection, now: number): boolean {
    return this.options.maxLifetime > 0 && now - openedAt >= this.options.maxLifetime;
  }
}
