import type { Duration, StrictOptions } from '@keel/options';
import type { DbTarget } from '@keel/postgres';
import type { MaybePromise } from '@keel/promises';
import type { TenantRequest } from '@keel/tenancy';
import type { CatalogOptions, MigrationsOptions } from '@keel/tenant-admin';
import type { Pool, PoolConfig } from 'pg';
import type { DbWarningCode } from './warning-codes.js';

/** A method's type, so that a function may annotate its request with a fuller one. */
type TenantFrom = { read(request: TenantRequest): MaybePromise<string | undefined> }['read'];

/** Options of `DbPoolManagerModule`. */
export interface DbPoolManagerOptions extends StrictOptions<DbWarningCode> {
  /** Tenants by id. Default: none. */
  tenants?: Record<string, DbTarget>;
  /** Named pools, for `@InjectDb(name)`. Default: none. */
  pools?: Record<string, DbTarget>;
  /**
   * Names the tenant of a request, a socket or a message. Of a list, those that name one must agree. A
   * function of your own runs after the app's guards, on HTTP and GraphQL requests. No default.
   */
  tenantFrom?: TenantFrom | readonly TenantFrom[];
  /** Looks up a tenant that is not registered. Default: such a tenant is unknown. */
  resolveTenant?: (id: string) => Promise<DbTarget | undefined>;
  /** How the answers of `resolveTenant` are kept. */
  tenantCache?: {
    /** The most tenants to keep, and apart from them the most misses. Default 10,000. */
    max?: number | string;
    /** How long a tenant is kept. Default 1 minute. */
    ttl?: Duration;
    /** How long a miss is kept. Default 5 seconds. */
    missTtl?: Duration;
  };
  /** Keeps the tenant map in PostgreSQL, for every instance. Default: in this process only. */
  catalog?: CatalogOptions;
  /** A folder of numbered .sql files, which `TenantAdmin` applies, or more options. Default: none. */
  migrations?: string | MigrationsOptions;
  /** The setting that holds the tenant's id. Default `app.current_tenant`. */
  tenantSetting?: string;
  /** Schemas to search after a target's own, such as one that holds extensions. Default: none. */
  sharedSchemas?: readonly string[] | string;
  /** Connections to each server, over all its databases and roles. Default 20. */
  maxConnections?: number | string;
  /** Connections that one tenant may use at once on a server. Default: `maxConnections`. */
  maxConnectionsPerTenant?: number | string;
  /** Calls that may wait for a connection to each server. Default 10,000. */
  maxWaiting?: number | string;
  /** How long a call may wait for a connection. Default 10 seconds. */
  acquireTimeout?: Duration;
  /** How long a statement may run before the server cancels it. Default: the server's setting. */
  statementTimeout?: Duration;
  /** How long an unused connection stays open; 0 is for ever. Default 30 seconds. */
  idleTimeout?: Duration;
  /** The age at which a connection is replaced; 0 is never. Default 30 minutes. */
  maxLifetime?: Duration;
  /** How long a connection may be held before a warning is logged; 0 is off. Default 30 seconds. */
  holdWarning?: Duration;
  /** How long shutdown waits for running work. Default 10 seconds. */
  shutdownTimeout?: Duration;
  /** Makes the pg pool that opens a DSN's connections. Default: `new Pool(defaults)`. */
  poolFactory?: (dsn: string, defaults: PoolConfig) => Pool;
}
