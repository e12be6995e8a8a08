import { DbError } from '@keel/db-errors';
import { parseDuration, type Duration } from '@keel/options';
import {
  checkHealth,
  checkTenantId,
  collectStats,
  Databases,
  NamedPools,
  Pools,
  pointedAt,
  TenantRegistry,
  type Db,
  type DbConnection,
  type DbHealth,
  type DbStats,
  type DbTarget,
} from '@keel/postgres';
import {
  AmbientContext,
  keyedMethods,
  notifyingIn,
  readForEachOptions,
  requireTenant,
  runForEachTenant,
  TenancyHost,
  type ForEachTenantOptions,
  type TenantCache,
  type TenantResult,
} from '@keel/tenancy';
import {
  Injectable,
  type BeforeApplicationShutdown,
  type OnApplicationShutdown,
} from '@nestjs/common';
import type { MonoTypeOperatorFunction } from 'rxjs';
import { Shutdown } from './nest/shutdown.js';

/** Reaches databases by DSN, by tenant and by name, and changes where tenants and names point. */
@Injectable()
export class DbPoolManager implements BeforeApplicationShutdown, OnApplicationShutdown {
  // Private at run time too, so that logging the manager cannot print a DSN.
  readonly #databases: Databases;
  readonly #tenants: TenantRegistry;
  readonly #named: NamedPools;
  readonly #pools: Pools;
  readonly #context: AmbientContext;
  readonly #tenancy: TenancyHost;
  readonly #shutdown: Shutdown;

  constructor(
    databases: Databases,
    tenants: TenantRegistry,
    named: NamedPools,
    pools: Pools,
    context: AmbientContext,
    tenancy: TenancyHost,
    shutdown: Shutdown,
  ) {
    this.#databases = databases;
    this.#tenants = tenants;
    this.#named = named;
    this.#pools = pools;
    this.#context = context;
    this.#tenancy = tenancy;
    this.#shutdown = shutdown;
  }

  /** A Db with no tenant and no schema. Equal DSNs share their connections, however spelt. */
  getDsnPool(dsn: string): Db {
    return this.#databases.ofDsn(dsn);
  }

  /**
   * Registers or repoints a tenant, in this process. Running work finishes on the old target.
   * The schema and the settings of a known tenant stay unless given; its replicas stay only
   * while the DSN does. A whole `DbTarget` in place of the DSN replaces everything.
   */
  setTenantDsn(id: string, dsn: string | DbTarget, schema?: string): void {
    this.#tenants.set(id, repointed(this.#tenants.get(id), dsn, schema));
  }

  /** The DSN as it was given, password included. It does not call `resolveTenant`. */
  getTenantDsn(id: string): string | undefined {
    return this.#tenants.get(id)?.dsn;
  }

  /** A Db for one tenant, whichever is current. Its calls reject if the tenant is unknown. */
  getTenantPool(id: string): Db {
    checkTenantId(id);
    return this.#databases.ofTenant(id);
  }

  /** Forgets a tenant and lets its running work finish. False if it was not known. */
  removeTenant(id: string): boolean {
    const wasKnown = this.#tenants.get(id) !== undefined;
    void this.#tenants.remove(id);
    return wasKnown;
  }

  /** One connection with the tenant's context, outside any current transaction. Release it. */
  async acquireTenantConn(id: string): Promise<DbConnection> {
    checkTenantId(id);
    return await this.#databases.ofTenant(id).connect();
  }

  /** As `setTenantDsn`, for a named pool. */
  setNamedDsn(name: string, dsn: string | DbTarget, schema?: string): void {
    this.#named.set(name, repointed(this.#named.get(name), dsn, schema));
  }

  /** The DSN as it was given, password included. */
  getNamedDsn(name: string): string | undefined {
    return this.#named.get(name)?.dsn;
  }

  /** A Db that follows the name wherever it points. Its calls reject if the name is unknown. */
  getNamedPool(name: string): Db {
    return this.#databases.ofName(name);
  }

  /** Forgets a named pool and lets its running work finish. False if it was not known. */
  removeNamed(name: string): boolean {
    return this.#named.remove(name);
  }

  /** One connection of a named pool, outside any current transaction. Release it. */
  acquireNamedConn(name: string): Promise<DbConnection> {
    return this.#databases.ofName(name).connect();
  }

  /** Makes a tenant current for `work` and all that it starts: for jobs, guards and scripts. */
  async runAsTenant<T>(id: string, work: () => T | PromiseLike<T>): Promise<T> {
    checkTenantId(id);
    return (await this.#context.switching(id, this.#context.current.scope, work)) as T;
  }

  /** Runs `work` with no tenant and in no transaction. Start in it what all tenants will share. */
  async withoutTenant<T>(work: () => T | PromiseLike<T>): Promise<T> {
    return (await this.#context.switching(undefined, undefined, work)) as T;
  }

  /**
   * Runs `work` as each registered tenant, a few at a time, and outside any current transaction. One
   * tenant's failure is in its result, and stops no other. Shutdown waits for the runs under way.
   */
  async forEachTenant<T>(
    work: (tenantId: string) => T | PromiseLike<T>,
    options: ForEachTenantOptions = {},
  ): Promise<TenantResult<T>[]> {
    const checked = readForEachOptions('forEachTenant', options);
    return await runForEachTenant(this.#context, this.#tenancy, work, checked);
  }

  /** A function that runs `callback` as the tenant that is current now, whoever calls it. */
  bind<This, Args extends unknown[], Result>(
    callback: (this: This, ...args: Args) => Result,
  ): (this: This, ...args: Args) => Result {
    const enter = this.#context.entering();
    return function (...args) {
      return enter(() => callback.apply(this, args));
    };
  }

  /** An operator after which the rest of a pipe runs as its subscriber's tenant, whoever emits. */
  keepTenant<T>(): MonoTypeOperatorFunction<T> {
    return (source) => notifyingIn(() => this.#context.entering(), source);
  }

  /**
   * A view of a cache-manager cache in which each tenant has keys of its own: the same ones that
   * `CacheInterceptor` uses. Its calls reject where there is no current tenant.
   */
  keyByTenant<Cache extends object>(cache: Cache): TenantCache<Cache> {
    return keyedMethods(cache, () => requireTenant(this.#context.current));
  }

  /** The current tenant's id, if there is one. It may not be a known tenant. */
  currentTenant(): string | undefined {
    return this.#context.tenant;
  }

  /** Connections and waits by server, and use by tenant. */
  stats(): DbStats {
    return collectStats(this.#pools.servers, this.#tenants);
  }

  /** Pings every server, and reports as down those that take over `timeout`. Default 5 seconds. */
  async health({ timeout = 5_000 }: { timeout?: Duration } = {}): Promise<DbHealth> {
    const milliseconds = parseDuration(timeout);
    if (milliseconds === undefined || milliseconds <= 0 || milliseconds >= 2 ** 31) {
      throw new DbError('invalid-argument', 'The timeout must be a duration, such as "2s".');
    }
    return await checkHealth(this.#pools, milliseconds);
  }

  /**
   * Lets requests and queries finish, rejects waiters, and closes everything by `shutdownTimeout`.
   * Nest calls it when the app closes. It is safe to call again.
   */
  shutdown(): Promise<void> {
    return this.#shutdown.run();
  }

  /** Called by Nest before it waits for the HTTP server to close. */
  beforeApplicationShutdown(): void {
    void this.#shutdown.startDeadline();
  }

  /** Called by Nest once the HTTP server has closed. */
  async onApplicationShutdown(): Promise<void> {
    await this.shutdown();
    this.#context.close();
  }
}

/** Dropping the schema or the role along with an old password would open other tenants' data. */
function repointed(
  old: DbTarget | undefined,
  dsn: string | DbTarget,
  schema: string | undefined,
): DbTarget {
  const target = typeof dsn === 'object' ? dsn : pointedAt(old, dsn);
  return schema === undefined ? target : { ...target, schema };
}
