import type { Db } from '@keel/postgres';
import * as typeorm from 'typeorm';
import type { DataSource, DataSourceOptions } from 'typeorm';
import { DbView } from '../adapters/db-view.js';
import { connectionOptions, refuseOptions, schemaOptions } from '../adapters/refused-options.js';
import { unsupportedVersion } from '../adapters/unsupported-version.js';
import { joinTransactions } from './ambient-transactions.js';
import { driverOf } from './driver-internals.js';
import { separateTenants } from './separate-tenants.js';

type PostgresOptions = Extract<DataSourceOptions, { type: 'postgres' }>;

/** TypeORM's options for PostgreSQL. Those of `TypeOrmModule`, such as `autoLoadEntities`, pass too. */
export type TenantTypeOrmOptions = Partial<PostgresOptions>;

/** What TypeORM assumes until a tenant's server has been asked. It decides only forms of DDL. */
const ASSUMED_VERSION = '14.0';

const REFUSED = [
  connectionOptions(
    ...['url', 'host', 'port', 'username', 'password', 'database', 'ssl', 'replication'],
    ...['driver', 'nativeDriver', 'extra', 'poolSize', 'connectTimeoutMS', 'applicationName'],
    ...['poolErrorHandler', 'logNotifications', 'parseInt8'],
  ),
  schemaOptions('schema'),
];

const NEEDS_TENANT = {
  paths: ['synchronize', 'migrationsRun', 'dropSchema', 'installExtensions', 'extensions'],
  message: 'acts at start-up, when no tenant is current.',
  hint: 'Remove it, and use manager.forEachTenant(() => dataSource.runMigrations()).',
};

/**
 * Options for one `DataSource` that serves every tenant of `db`, and joins `@Transactional`.
 *
 * @example
 * TypeOrmModule.forRootAsync({
 *   inject: [TenantDb],
 *   useFactory: (db: TenantDb) => tenantTypeOrm(db, { autoLoadEntities: true }),
 * });
 */
export function tenantTypeOrm<Options extends object>(
  db: Db,
  options: Options & TenantTypeOrmOptions,
): Omit<Options, keyof PostgresOptions> & PostgresOptions {
  if (!Reflect.has(typeorm, 'DataSource')) {
    throw unsupportedVersion('tenantTypeOrm', 'TypeORM 0.3 or 1', 'an earlier one');
  }
  const view = new DbView('tenantTypeOrm', db);
  const refused = view.key === undefined ? [...REFUSED, NEEDS_TENANT] : REFUSED;
  refuseOptions('tenantTypeOrm', options, refused);
  const { cache } = { ...options };
  return {
    installExtensions: Boolean(options.extensions),
    ...options,
    type: 'postgres',
    driver: {
      Pool: function () {
        return db.asPgPool();
      },
    },
    // The one option that TypeORM calls with the DataSource before it connects.
    cache: { provider: (source) => adopt(source, view, cache) },
  };
}

type Cache = NonNullable<DataSource['queryResultCache']>;

/** Gives the cache that the app's own options ask for. TypeORM accepts none. */
function adopt(source: DataSource, view: DbView, cache: PostgresOptions['cache']): Cache {
  const driver = driverOf(source);
  // A copy, since Nest builds another DataSource from the same options when it retries.
  const options = { ...source.options, cache };
  Object.assign(source, { options });
  Object.assign(driver, { options, version: ASSUMED_VERSION });
  const own = source.setOptions({ cache }).queryResultCache;
  // TypeORM's own asks a server about itself, and none may be known before the first tenant.
  driver.connect = () => {
    separateTenants(source, view);
    driver.master = view.db.asPgPool();
    return Promise.resolve();
  };
  joinTransactions(source, view);
  return own as Cache;
}
