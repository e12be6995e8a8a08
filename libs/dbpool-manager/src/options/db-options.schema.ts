import {
  BooleanOption,
  DurationOption,
  FunctionOption,
  IntegerOption,
  ListOption,
  MapOption,
  NestedOption,
  Option,
  parseOptions,
  readerOf,
  SilenceOption,
} from '@keel/options';
import {
  CheckedText,
  checkEndpoint,
  DEFAULT_TENANT_SETTING,
  isCustomSetting,
  SchemaOption,
  TargetOption,
  tenantIdProblem,
  type DbTarget,
} from '@keel/postgres';
import { CatalogSchema, MigrationsOption, type MigrationsSchema } from '@keel/tenant-admin';
import type { DbPoolManagerOptions } from './db-options.js';
import { DB_WARNINGS, type DbWarningCode } from './warning-codes.js';

const readFunction = readerOf(FunctionOption());

class TenantCacheSchema {
  @IntegerOption({ min: 1, max: 1_000_000 })
  max: number = 10_000;

  @DurationOption({ min: 1 })
  ttl: number = 60_000;

  @DurationOption({ min: 1 })
  missTtl: number = 5_000;
}

class DbOptionsSchema {
  @MapOption(TargetOption())
  tenants: ReadonlyMap<string, DbTarget> = new Map();

  @MapOption(TargetOption())
  pools: ReadonlyMap<string, DbTarget> = new Map();

  @Option({
    read: (value, issues) =>
      Array.isArray(value)
        ? value.map((each, index) => readFunction(each, issues.at(index)))
        : [readFunction(value, issues)],
  })
  tenantFrom: readonly ((request: never) => unknown)[] = [];

  @FunctionOption()
  resolveTenant?: DbPoolManagerOptions['resolveTenant'];

  @NestedOption(TenantCacheSchema)
  tenantCache: TenantCacheSchema = new TenantCacheSchema();

  @NestedOption(CatalogSchema)
  catalog?: CatalogSchema;

  @MigrationsOption()
  migrations?: Readonly<MigrationsSchema>;

  @BooleanOption()
  strict: boolean = false;

  @SilenceOption(DB_WARNINGS)
  silence: readonly DbWarningCode[] = [];

  @CheckedText((name) =>
    isCustomSetting(name) ? undefined : 'is not two names and a dot, as in "app.current_tenant".',
  )
  tenantSetting: string = DEFAULT_TENANT_SETTING;

  @ListOption(SchemaOption())
  sharedSchemas: readonly string[] = [];

  @IntegerOption({ min: 1 })
  maxConnections: number = 20;

  @IntegerOption({ min: 1 })
  maxConnectionsPerTenant: number = Infinity;

  @IntegerOption({ min: 0 })
  maxWaiting: number = 10_000;

  @DurationOption({ min: 1 })
  acquireTimeout: number = 10_000;

  @DurationOption()
  statementTimeout?: number;

  @DurationOption()
  idleTimeout: number = 30_000;

  @DurationOption()
  maxLifetime: number = 30 * 60_000;

  @DurationOption()
  holdWarning: number = 30_000;

  @DurationOption()
  shutdownTimeout: number = 10_000;

  @FunctionOption()
  poolFactory?: DbPoolManagerOptions['poolFactory'];
}

export type DbOptions = Readonly<DbOptionsSchema>;

/** @throws ConfigError */
export function parseDbOptions(input: unknown): DbOptions {
  return parseOptions('DbPoolManagerModule', DbOptionsSchema, input, (options, issues) => {
    if (options.catalog) checkEndpoint(options.catalog, issues.at('catalog'));
    for (const id of options.tenants.keys()) {
      const problem = tenantIdProblem(id);
      if (problem === undefined) continue;
      const here = issues.at('tenants').at(id);
      here.add({ code: 'invalid', message: `This tenant id ${problem}` });
    }
  });
}
