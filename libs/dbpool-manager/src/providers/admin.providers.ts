import { Warnings } from '@keel/options';
import {
  Databases,
  NamedPools,
  Pools,
  TenantRegistry,
  type TransactionScope,
} from '@keel/postgres';
import { AmbientContext } from '@keel/tenancy';
import {
  LocalDirectory,
  TenantAdmin,
  TenantCatalog,
  TenantDirectory,
  type CatalogHost,
} from '@keel/tenant-admin';
import type { Provider } from '@nestjs/common';
import { NestHost } from '../nest/nest-host.js';
import { Shutdown } from '../nest/shutdown.js';
import { DB_OPTIONS } from '../nest/tokens.js';
import type { DbOptions } from '../options/db-options.schema.js';

/** Where the tenant map is kept, and what changes it. */
export const ADMIN_PROVIDERS: Provider[] = [
  {
    provide: TenantDirectory,
    inject: [DB_OPTIONS, TenantRegistry, Pools, Shutdown, NestHost],
    useFactory: openDirectory,
  },
  {
    provide: TenantAdmin,
    inject: [
      DB_OPTIONS,
      TenantRegistry,
      TenantDirectory,
      NamedPools,
      Databases,
      Pools,
      AmbientContext,
      NestHost,
    ],
    useFactory: createAdmin,
  },
];

async function openDirectory(
  options: DbOptions,
  tenants: TenantRegistry,
  pools: Pools,
  shutdown: Shutdown,
  nest: NestHost,
): Promise<TenantDirectory> {
  if (!options.catalog) return new LocalDirectory(tenants);
  const host: CatalogHost = {
    tenants,
    pools,
    queryTimeout: options.acquireTimeout,
    hasResolver: options.resolveTenant !== undefined,
    warn: (message) => nest.warn(message),
    logError: (message, error) => nest.logError(message, error),
  };
  const catalog = await TenantCatalog.start(host, options.catalog);
  shutdown.atEnd(() => catalog.close());
  return catalog;
}

function createAdmin(
  options: DbOptions,
  tenants: TenantRegistry,
  directory: TenantDirectory,
  named: NamedPools,
  databases: Databases,
  pools: Pools,
  context: AmbientContext<TransactionScope>,
  nest: NestHost,
): TenantAdmin {
  return new TenantAdmin({
    tenants,
    directory,
    named,
    databases,
    pools,
    tenantSetting: options.tenantSetting,
    warn: (message) => nest.warn(message),
    context,
    migrations: options.migrations,
    warnings: new Warnings('DbPoolManagerModule', options, (message) => nest.warn(message)),
    sharedSchemas: options.sharedSchemas,
    servers: options.catalog?.servers,
    hasResolver: options.resolveTenant !== undefined,
    logError: (message, error) => nest.logError(message, error),
  });
}
