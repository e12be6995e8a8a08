import type { Client, ClientConfig } from 'pg';
import { createStatement } from '../isolation/statement.js';
import type { DbEndpoint, DbTarget } from '../targets/db-target.js';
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

  /** A client outside the budget, not yet connected, that gets in as the pool's own do. */
  newClient(endpoint: DbEndpoint, config: ClientConfig): Client {
    const dsn = parseDsn(endpoint);
    const server = this.servers.of(dsn);
    const pool = server.hold(dsn);
    try {
      return pool.newClient(config);
    } finally {
      server.drop(pool);
    }
  }

  async ping({ endpoint }: Dsn, signal?: AbortSignal): Promise<void> {
    // Marked as a replica so that a ping does not make its server count as a primary.
    const owner = { key: 'health', tenantId: undefined, isReplica: true };
    const binding = this.bind(endpoint, owner);
    try {
      await binding.execute(createStatement(this.driver, 'SELECT 1', [], signal));
    } finally {
      void binding.close();
    }
  }
}
