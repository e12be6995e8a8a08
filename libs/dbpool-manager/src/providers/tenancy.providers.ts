import { Databases, TenantDb, TenantRegistry } from '@keel/postgres';
import { AmbientContext, requireTenant, TenancyHost, TenantInterceptor } from '@keel/tenancy';
import type { Provider } from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { Shutdown } from '../nest/shutdown.js';
import { DB_OPTIONS } from '../nest/tokens.js';
import type { DbOptions } from '../options/db-options.schema.js';

/** The current tenant, and the Db that follows it. */
export const TENANCY_PROVIDERS: Provider[] = [
  AmbientContext,
  {
    provide: TenancyHost,
    inject: [DB_OPTIONS, TenantRegistry, Shutdown],
    useFactory: (
      { tenantFrom }: DbOptions,
      tenants: TenantRegistry,
      shutdown: Shutdown,
    ): TenancyHost => ({
      tenantFrom,
      assertKnown: (id) => tenants.resolve(id),
      workStarted: () => shutdown.workStarted(),
      workEnded: () => shutdown.workEnded(),
    }),
  },
  {
    provide: TenantDb,
    inject: [Databases],
    useFactory: (databases: Databases) => databases.following(requireTenant),
  },
  TenantInterceptor,
  { provide: APP_INTERCEPTOR, useExisting: TenantInterceptor },
];
