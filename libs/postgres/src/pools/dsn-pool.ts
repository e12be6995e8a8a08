import { DbError } from '@keel/db-errors';
import type { Client, ClientConfig, Pool, PoolConfig } from 'pg';
import { Connection } from '../isolation/connection.js';
import type { Dsn } from '../targets/dsn.js';
import type { PgDriver } from '../wire/pg-driver.js';
import { Wire } from '../wire/pg-internals.js';
import { securedClient, type ClientClass } from '../wire/secured-client.js';

export interface DsnPoolOptions {
  readonly maxConnections: number;
  readonly acquireTimeout: number;
  readonly poolFactory?: ((dsn: string, defaults: PoolConfig) => Pool) | undefined;
}

/** pg's own pool makes its clients with this class. A wrapper may not have it. */
type PgPool = Pool & { Client?: ClientClass };

/** A connection, with its place in a pool. */
export class PooledConnection extends Connection {
  readonly openedAt = performance.now();
  /** Set while it is idle. */
  idleSince: number | undefined;

  constructor(
    wire: Wire,
    readonly pool: DsnPool,
  ) {
    super(wire, pool.dsn.endpoint.pooler);
  }
}

/**
 * The connections of one DSN. pg's pool only opens and closes them: the server hands them out,
 * because its budget spans many pools.
 */
export class DsnPool {
  /** Most recently used last, so that the others can time out. */
  readonly idle: PooledConnection[] = [];
  /** Connections that are open, opening or closing. */
  size = 0;
  /** Targets that point here, and calls that are waiting or running. */
  users = 0;
  private made: PgPool | undefined;

  constructor(
    readonly dsn: Dsn,
    private readonly driver: PgDriver,
    private readonly options: DsnPoolOptions,
  ) {}

  /** A `poolFactory` may set a lower limit than the server's. */
  get isFull(): boolean {
    return this.size >= (this.made?.options.max ?? Infinity);
  }

  private get pgPool(): PgPool {
    return (this.made ??= this.make());
  }

  newClient(config: ClientConfig): Client {
    const { options, Client = securedClient(this.driver.pg.Client, this.dsn.endpoint) } =
      this.pgPool;
    // pg hides the password from a spread.
    return new Client({ ...options, password: options.password, ...config });
  }

  connect(): Promise<PooledConnection> {
    return new Promise((resolve, reject) => {
      // The callback form, so that no error can be emitted before Wire listens for it.
      this.pgPool.connect((error, client) => {
        if (client) resolve(new PooledConnection(new Wire(client, this.driver.pg), this));
        else reject(error ?? new Error('The pool gave no client.'));
      });
    });
  }

  async end(): Promise<void> {
    const { made } = this;
    this.made = undefined;
    if (made && !made.ending) await made.end();
  }

  private make(): PgPool {
    const { poolFactory, maxConnections, acquireTimeout } = this.options;
    const { connectionString } = this.dsn;
    const defaults: PoolConfig = {
      connectionString,
      max: maxConnections,
      connectionTimeoutMillis: acquireTimeout,
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
      types: this.driver.types,
    };
    const pool = poolFactory
      ? poolFactory(connectionString, defaults)
      : new this.driver.pg.Pool(defaults);
    if (typeof (pool as Partial<Pool> | undefined)?.connect !== 'function') {
      throw new DbError('invalid-argument', 'poolFactory must return a pg Pool, not a promise.');
    }
    const made = pool as PgPool;
    if (typeof made.Client === 'function')
      made.Client = securedClient(made.Client, this.dsn.endpoint);
    else this.assertNeedsNoClient();
    // Without a listener, an error on a client that is being closed would end the process.
    return made.on('error', () => undefined);
  }

  private assertNeedsNoClient(): void {
    const { endpoint, tls } = this.dsn;
    if ((endpoint.ssl ?? endpoint.password) === undefined && tls.channelBinding !== 'require')
      return;
    const message =
      "ssl, password and channel_binding need a poolFactory that returns pg's own Pool.";
    throw new DbError('invalid-argument', message);
  }
}
