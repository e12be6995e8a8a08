import { Databases, TenantDb, TenantRegistry } from '@keel/postgres';
import {
  AmbientContext,
  CacheDeletes,
  CacheInterceptors,
  GraphqlFields,
  PackageWatch,
  requireTenant,
  ServiceCallTenants,
  TenancyHost,
  TenantInterceptor,
  TenantMethods,
  TenantPipeline,
  TenantResolver,
} from '@keel/tenancy';
import { TenantDirectory } from '@keel/tenant-admin';
import type { Provider } from '@nestjs/common';
import {
  APP_INTERCEPTOR,
  DiscoveryService,
  LazyModuleLoader,
  ModulesContainer,
} from '@nestjs/core';
import { NestHost } from '../nest/nest-host.js';
import { Shutdown } from '../nest/shutdown.js';
import { DB_OPTIONS } from '../nest/tokens.js';
import type { DbOptions } from '../options/db-options.schema.js';

/** The current tenant, its ways through an app, and the Db that follows it. */
export const TENANCY_PROVIDERS: Provider[] = [
  AmbientContext,
  {
    provide: TenancyHost,
    inject: [DB_OPTIONS, TenantRegistry, TenantDirectory, Shutdown, NestHost],
    useFactory: createHost,
  },
  {
    provide: TenantDb,
    inject: [Databases],
    useFactory: (databases: Databases) => databases.following(requireTenant),
  },
  {
    provide: PackageWatch,
    inject: [AmbientContext, DiscoveryService, ModulesContainer, LazyModuleLoader],
    useFactory: (...parts: Parameters<typeof PackageWatch.start>) => PackageWatch.start(...parts),
  },
  CacheDeletes,
  CacheInterceptors,
  GraphqlFields,
  ServiceCallTenants,
  TenantInterceptor,
  TenantMethods,
  TenantPipeline,
  TenantResolver,
  { provide: APP_INTERCEPTOR, useExisting: TenantInterceptor },
];

function createHost(
  { tenantFrom }: DbOptions,
  tenants: TenantRegistry,
  directory: TenantDirectory,
  shutdown: Shutdown,
  nest: NestHost,
): TenancyHost {
  return {
    sources: tenantFrom,
    assertKnown: (id) => tenants.resolve(id),
    tenantIds: () => [...new Set([...tenants.ids(), ...directory.faulty.keys()])],
    workStarted: () => shutdown.workStarted(),
    workEnded: () => shutdown.workEnded(),
    isShuttingDown: () => shutdown.hasBegun,
    logError: (message, error) => nest.logError(message, error),
  };
}
