import type { Db } from '@keel/postgres';
// This folder names no import that MikroORM 5 lacks, or Node would fail before the check below.
import * as mikro from '@mikro-orm/postgresql';
import type { Options } from '@mikro-orm/postgresql';
import { DbView } from '../adapters/db-view.js';
import { connectionOptions, refuseOptions, schemaOptions } from '../adapters/refused-options.js';
import { unsupportedVersion } from '../adapters/unsupported-version.js';
import { connectThrough } from './connect-through.js';
import { guardedDriver } from './guarded-driver.js';
import { Managers } from './managers.js';
import { flushGuard } from './foreign-entities.js';
import { tenantEntityManager } from './tenant-entity-manager.js';
import { tenantResultCache } from './tenant-result-cache.js';

/** MikroORM's options for PostgreSQL. Those of `MikroOrmModule`, such as `autoLoadEntities`, pass too. */
export type TenantMikroOrmOptions = Options;

const REFUSED = [
  connectionOptions(
    ...['clientUrl', 'host', 'port', 'user', 'password', 'replicas', 'pool'],
    ...['driverOptions', 'connect', 'ensureDatabase', 'sessionContext'],
    ...['onCreateConnection', 'onReserveConnection'],
  ),
  schemaOptions('schema'),
];

/**
 * Options for one MikroORM that serves every tenant of `db`, with an identity map for each.
 *
 * @example
 * MikroOrmModule.forRootAsync({
 *   driver: PostgreSqlDriver,
 *   inject: [TenantDb],
 *   useFactory: (db: TenantDb) => tenantMikroOrm(db, { autoLoadEntities: true }),
 * });
 */
export function tenantMikroOrm<Given extends object>(
  db: Db,
  options: Given & TenantMikroOrmOptions,
): Omit<Given, keyof TenantMikroOrmOptions> & TenantMikroOrmOptions {
  if (!Reflect.has(mikro, 'ReferenceKind')) {
    throw unsupportedVersion('tenantMikroOrm', 'MikroORM 6 or 7', 'an earlier one');
  }
  const view = new DbView('tenantMikroOrm', db);
  refuseOptions('tenantMikroOrm', options, REFUSED);
  const managers = new Managers(view);
  const { driver = mikro.PostgreSqlDriver, entityManager, resultCache, subscribers = [] } = options;
  const own: Options = {
    ...connectThrough(db),
    // MikroORM insists on a name. Here it is only a label.
    dbName: options.dbName ?? 'nest-keel',
    ensureDatabase: false,
    driver: guardedDriver(driver, view),
    entityManager: tenantEntityManager(entityManager, managers),
    resultCache: { ...resultCache, adapter: tenantResultCache(resultCache?.adapter, view) },
    subscribers: [flushGuard(managers), ...subscribers],
  };
  return { ...options, ...own };
}
