import { createPgPool, keyDrizzleCache, type OrmHost } from '@keel/orm';
import {
  Databases,
  loadDriver,
  NamedPools,
  PgQuery,
  Pools,
  TenantRegistry,
  type DbHost,
  type TransactionScope,
} from '@keel/postgres';
import { AmbientContext } from '@keel/tenancy';
import { TenantDirectory } from '@keel/tenant-admin';
import type { Provider } from '@nestjs/common';
import { NestHost } from '../nest/nest-host.js';
import { Shutdown } from '../nest/shutdown.js';
import { DB_HOST, DB_OPTIONS } from '../nest/tokens.js';
import type { DbOptions } from '../options/db-options.schema.js';

type Context = AmbientContext<TransactionScope>;

/** The pools, the targets that point at them, and the Dbs on those. */
export const POSTGRES_PROVIDERS: Provider[] = [
  {
    provide: Pools,
    inject: [DB_OPTIONS, NestHost],
    useFactory: async (options: DbOptions, nest: NestHost) => {
      const driver = await loadDriver();
      PgQuery.checkInternals(driver.pg);
      await keyDrizzleCache();
      return new Pools(driver, options, nest);
    },
  },
  {
    provide: Shutdown,
    inject: [DB_OPTIONS, Pools],
    useFactory: ({ shutdownTimeout }: DbOptions, { servers }: Pools) =>
      new Shutdown(servers, shutdownTimeout),
  },
  {
    provide: TenantRegistry,
    inject: [DB_OPTIONS, Pools, AmbientContext, NestHost],
    useFactory: (options: DbOptions, pools: Pools, context: Context, nest: NestHost) =>
      new TenantRegistry(pools, options, {
        detached: (work) => context.detached(work),
        onUnavailable: (error) => nest.onUnavailable(error),
      }),
  },
  {
    provide: NamedPools,
    inject: [DB_OPTIONS, Pools],
    useFactory: (options: DbOptions, pools: Pools) => new NamedPools(pools, options.pools),
  },
  {
    provide: DB_HOST,
    inject: [DB_OPTIONS, Pools, AmbientContext, NestHost],
    useFactory: (
      { acquireTimeout }: DbOptions,
      { driver }: Pools,
      context: Context,
      nest: NestHost,
    ): Omit<DbHost, 'createPgPool'> => ({
      acquireTimeout,
      driver,
      context,
      logError: (message, error) => nest.logError(message, error),
    }),
  },
  {
    provide: Databases,
    // It waits for the catalog, so that the app's own factories find every tenant where it is now.
    inject: [DB_OPTIONS, Pools, TenantRegistry, NamedPools, DB_HOST, TenantDirectory],
    useFactory: createDatabases,
  },
];

function createDatabases(
  { catalog }: DbOptions,
  pools: Pools,
  tenants: TenantRegistry,
  named: NamedPools,
  host: Omit<DbHost, 'createPgPool'>,
): Databases {
  const databases = new Databases(pools, tenants, named, {
    ...host,
    createPgPool: (db, options) => createPgPool(db, ormHost, options),
  });
  const ormHost: OrmHost = {
    ...host,
    Pool: pools.driver.pg.Pool,
    databases,
    *knownEndpoints() {
      for (const [, { target }] of tenants.bindings()) yield target;
      for (const [, target] of named.targets()) yield target;
      if (catalog)
        yield* [...catalog.servers.values(), catalog].map((each) =>
          typeof each === 'string' ? { dsn: each } : each,
        );
    },
  };
  return databases;
}
