import type { Pool } from 'pg';
import { createStatement } from '../isolation/statement.js';
import type { DbTarget } from '../targets/db-target.js';
import { parseDsn, type Dsn } from '../targets/dsn.js';
import type { PgDriver } from '../wire/pg-driver.js';
import {
  Binding,
  type BindingOptions,
  type Owner,
  type PoolEnvironment,
  type PoolObserver,
} from './binding.js';
import { ReplicaOutages } from './replica-outages.js';
import { ServerSet } from './server-set.js';
import type { ServerOptions } from './server.js';

/** One app's connections, to all its servers. */
export class Pools {
  readonly servers: ServerSet;
  private readonly environment: PoolEnvironment;

  constructor(
    readonly driver: PgDriver,
    options: ServerOptions & BindingOptions,
    observer: PoolObserver,
  ) {
    const outages = new ReplicaOutages(
      (dsn) => this.ping(dsn),
      (message) => observer.warn(message),
    );
    this.servers = new ServerSet(driver, options);
    this.environment = { options, servers: this.servers, outages, observer };
  }

  /** A target for one owner's use, until it is closed. */
  bind(target: DbTarget, owner: Owner): Binding {
    return new Binding(target, owner, this.environment);
  }

  /** The pg pool of a DSN that is in use. */
  pgPool(text: string): Pool {
    const dsn = parseDsn(text);
    const server = this.servers.of(dsn);
    const pool = server.hold(dsn);
    try {
      return pool.pgPool;
    } finally {
      server.drop(pool);
    }
  }

  async ping({ connectionString }: Dsn, signal?: AbortSignal): Promise<void> {
    // Marked as a replica so that a ping does not make its server count as a primary.
    const owner = { key: 'health', tenantId: undefined, isReplica: true };
    const binding = this.bind({ dsn: connectionString }, owner);
    try {
      await binding.execute(createStatement(this.driver, 'SELECT 1', [], signal));
    } finally {
      void binding.close();
    }
  }
}
