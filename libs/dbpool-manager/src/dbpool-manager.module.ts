import { configurableModule } from '@keel/options';
import { GlobalEnhancers, KeelCoreModule } from '@keel/platform';
import { Databases, NamedPools, Pools, TenantDb, TenantRegistry } from '@keel/postgres';
import {
  AmbientContext,
  ServiceCallTenants,
  TenancyHost,
  TenantInterceptor,
  TenantMethods,
} from '@keel/tenancy';
import { TenantAdmin } from '@keel/tenant-admin';
import { Module, type DynamicModule, type NestModule } from '@nestjs/common';
import { DbPoolManager } from './dbpool-manager.service.js';
import { namedDbsModule } from './inject-db.decorator.js';
import { NestHost } from './nest/nest-host.js';
import { Shutdown } from './nest/shutdown.js';
import { DB_OPTIONS } from './nest/tokens.js';
import type { DbPoolManagerOptions } from './options/db-options.js';
import { readDbOptions } from './options/read-db-options.js';
import { ADMIN_PROVIDERS } from './providers/admin.providers.js';
import { POSTGRES_PROVIDERS } from './providers/postgres.providers.js';
import { TENANCY_PROVIDERS } from './providers/tenancy.providers.js';
import { TransactionalMethods } from './transactional/transactional-methods.js';

const { ConfigurableModuleClass, MODULE_OPTIONS_TOKEN } =
  configurableModule<DbPoolManagerOptions>('DbPoolManager');

/** For `deploy`, and for what Nest builds in the app's own modules: our pipe, and decorated classes. */
const NEEDED_ELSEWHERE = [
  AmbientContext,
  Databases,
  NamedPools,
  Pools,
  ServiceCallTenants,
  Shutdown,
  TenancyHost,
  TenantMethods,
  TenantRegistry,
  TransactionalMethods,
];

/** Tenant-aware PostgreSQL pools. Import it once; its providers are global. */
@Module({
  imports: [KeelCoreModule, namedDbsModule],
  providers: [
    { provide: DB_OPTIONS, inject: [MODULE_OPTIONS_TOKEN], useFactory: readDbOptions },
    NestHost,
    ...POSTGRES_PROVIDERS,
    ...TENANCY_PROVIDERS,
    ...ADMIN_PROVIDERS,
    DbPoolManager,
    TransactionalMethods,
  ],
  exports: [DbPoolManager, TenantAdmin, TenantDb, ...NEEDED_ELSEWHERE],
})
export class DbPoolManagerModule extends ConfigurableModuleClass implements NestModule {
  constructor(
    private readonly enhancers: GlobalEnhancers,
    private readonly interceptor: TenantInterceptor,
  ) {
    super();
  }

  /** Sets the module up. With no options, tenants and pools can be added at run time. */
  static override forRoot(options: DbPoolManagerOptions = {}): DynamicModule {
    return super.forRoot(options);
  }

  /** Called by Nest when the global interceptors are all in, and no route is built yet. */
  configure(): void {
    // Nest runs the root module's APP_INTERCEPTORs before those of its imports, where a cache keyed
    // by the current tenant would find none.
    this.enhancers.putFirst('tenant', this.interceptor);
  }
}
