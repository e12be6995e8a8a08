import { DbError, DbUnavailableError, type Refusal } from '@keel/db-errors';
import { isThenable } from '@keel/promises';
import type { QueryResult } from 'pg';
import type { Lender, Loan, LoanRequest } from '../executors/executor.js';
import { RlsGuard } from '../isolation/rls-guard.js';
import { Session } from '../isolation/session.js';
import { SqlContext, type ContextOptions } from '../isolation/sql-context.js';
import type { Statement } from '../isolation/statement.js';
import type { DbTarget } from '../targets/db-target.js';
import { parseDsn, type Dsn } from '../targets/dsn.js';
import type { DsnPool } from './dsn-pool.js';
import type { ReplicaOutages } from './replica-outages.js';
import { ReplicaSet } from './replica-set.js';
import type { ServerSet } from './server-set.js';
import type { Lease, Requester, Server } from './server.js';

export interface BindingOptions extends ContextOptions {
  readonly holdWarning: number;
}

/** Hears of what goes wrong in the pools. */
export interface PoolObserver {
  warn(message: string): void;
  /** Called in the async context of a call that got no connection, or that a move refused. */
  onUnavailable(error: Refusal): void;
}

/** What every binding of one app shares. */
export interface PoolEnvironment {
  readonly options: BindingOptions;
  readonly servers: ServerSet;
  readonly outages: ReplicaOutages;
  readonly observer: PoolObserver;
}

export interface Owner extends Requester {
  /** Given for a tenant whose role must be bound by row-level security. */
  readonly sharesTables?: () => boolean;
  readonly isReplica?: boolean;
}

/** A target as one owner uses it: a shared pool, and a context of its own. */
export class Binding implements Lender {
  readonly dsn: Dsn;
  readonly server: Server;
  private readonly pool: DsnPool;
  private readonly guard: RlsGuard | undefined;
  private readonly replicas: ReplicaSet;
  private context: SqlContext | undefined;
  private onDrained: (() => void) | undefined;

  /** @param usage Counters, which a tenant's replicas share with its primary. */
  constructor(
    readonly target: DbTarget,
    readonly owner: Owner,
    private readonly environment: PoolEnvironment,
    readonly usage = { active: 0, waiting: 0, acquired: 0, busyTimeMs: 0 },
    private readonly primary?: Binding,
  ) {
    this.dsn = parseDsn(target);
    this.server = environment.servers.of(this.dsn);
    this.server.isPrimary ||= owner.isReplica !== true;
    this.pool = this.server.hold(this.dsn);
    this.guard =
      owner.sharesTables && new RlsGuard(environment.options.tenantSetting, owner.sharesTables);
    this.replicas = new ReplicaSet(target, environment.outages, (copy, isReplica) => {
      return new Binding(copy, { ...owner, isReplica }, environment, usage, this);
    });
  }

  replica(): Lender {
    return this.replicas;
  }

  async execute(statement: Statement): Promise<QueryResult> {
    const acquiring = this.acquire(statement.signal);
    const lease = isThenable(acquiring) ? await acquiring : acquiring;
    const since = performance.now();
    try {
      const session = this.sessionOn(lease, false);
      const result = await session.run(statement);
      if (!session.isInTransaction) return result;
      throw new DbError(
        'open-transaction',
        'This SQL left a transaction open on a pooled connection, so it was rolled back. ' +
          'Use transaction(), or put COMMIT in the same text.',
      );
    } finally {
      this.release(lease, since);
    }
  }

  async lend({ isHeld, origin, signal }: LoanRequest): Promise<Loan> {
    const lease = await this.acquire(signal);
    const since = performance.now();
    const { holdWarning } = this.environment.options;
    const warn = (): void => {
      const frames = origin.stack?.replace(/^.*/, '') ?? '';
      this.environment.observer.warn(
        `A connection to ${this.dsn.place} has been held for ${holdWarning} ms by ` +
          `${JSON.stringify(this.owner.key)}. It was taken${frames}`,
      );
    };
    const timer = holdWarning > 0 ? setTimeout(warn, holdWarning).unref() : undefined;
    const release = (): void => {
      clearTimeout(timer);
      this.release(lease, since);
    };
    return { session: this.sessionOn(lease, isHeld), release };
  }

  /** Lets go of the pools. Settles when the work that is waiting or running has finished. */
  close(): Promise<void> {
    this.server.drop(this.pool);
    this.replicas.close();
    if (this.primary) return Promise.resolve();
    return new Promise((resolve) => {
      this.onDrained = resolve;
      this.noteProgress();
    });
  }

  private acquire(signal: AbortSignal | undefined): Lease | Promise<Lease> {
    let acquiring: Lease | Promise<Lease>;
    try {
      acquiring = this.server.acquire(this.dsn, this.owner, signal);
    } catch (error) {
      return this.failed(error);
    }
    if (!isThenable(acquiring)) return this.count(acquiring);
    this.usage.waiting++;
    return acquiring.then(
      (lease) => {
        this.usage.waiting--;
        return this.count(lease);
      },
      (error: unknown) => {
        this.usage.waiting--;
        return this.failed(error);
      },
    );
  }

  private count(lease: Lease): Lease {
    this.usage.active++;
    this.usage.acquired++;
    return lease;
  }

  private failed(error: unknown): never {
    if (error instanceof DbUnavailableError) this.environment.observer.onUnavailable(error);
    this.noteProgress();
    throw error;
  }

  private sessionOn({ connection }: Lease, isHeld: boolean): Session {
    this.context ??= new SqlContext(this.target, this.owner.tenantId, this.environment.options);
    return new Session(connection, this.context, this.guard, isHeld, this.environment.observer);
  }

  private release(lease: Lease, since: number): void {
    this.usage.active--;
    this.usage.busyTimeMs += performance.now() - since;
    this.server.release(lease);
    this.noteProgress();
  }

  private noteProgress(): void {
    if (this.usage.active + this.usage.waiting === 0) (this.primary ?? this).onDrained?.();
  }
}
