import { DbError } from '@keel/db-errors';
import type { Db } from '@keel/postgres';
import pg from 'pg';
import { Sequelize, type Options } from 'sequelize';
import { DbView } from '../adapters/db-view.js';
import { connectionOptions, refuseOptions, schemaOptions } from '../adapters/refused-options.js';
import { unsupportedVersion } from '../adapters/unsupported-version.js';
import { connectThrough } from './connect-through.js';
import { guardInstances } from './foreign-instances.js';
import { refuseSchemaTools } from './schema-tools.js';

/** Sequelize's options. Those of `SequelizeModule`, such as `autoLoadModels`, pass too. */
export interface TenantSequelizeOptions extends Options {
  /** Whether `SequelizeModule` calls `sync()` at start-up. Default false, and refused for tenants. */
  synchronize?: boolean;
  /** Says that the session's zone is set elsewhere, which `timezone` needs. Default false. */
  keepDefaultTimezone?: boolean;
}

/** Sequelize tells only versions before 10 apart. Asked for, one tenant's failure would be all's. */
const ASSUMED_VERSION = '14.0.0';

const REFUSED = [
  connectionOptions(
    ...['uri', 'host', 'port', 'username', 'password', 'database', 'ssl', 'replication', 'pool'],
    ...['native', 'dialectModule', 'dialectModulePath', 'dialectOptions', 'clientMinMessages'],
    ...['beforeConnect', 'afterConnect', 'beforeDisconnect', 'afterDisconnect'].map(
      (hook) => `hooks.${hook}`,
    ),
  ),
  schemaOptions('schema', 'define.schema', 'searchPath'),
];

const SYNCHRONIZE = {
  paths: ['synchronize'],
  message: 'builds the tables of the schema "public", and not those of each tenant.',
  hint: "Remove it, and use DbPoolManagerModule's migrations.",
};

const TIMEZONE = {
  paths: ['timezone'],
  message: 'cannot set the zone of a connection that others share.',
  hint: 'Give the targets settings: { TimeZone }, and add keepDefaultTimezone: true here.',
};

/** The Db of each set of options, by its `dialectModule`, which Sequelize keeps as it is given. */
const views = new WeakMap<object, DbView>();
let isHooked = false;

/**
 * Options for one Sequelize that serves every tenant of `db`, and joins `@Transactional`.
 *
 * @example
 * SequelizeModule.forRootAsync({
 *   inject: [TenantDb],
 *   useFactory: (db: TenantDb) => tenantSequelize(db, { autoLoadModels: true }),
 * });
 */
export function tenantSequelize<Given extends object>(
  db: Db,
  options: Given & TenantSequelizeOptions,
): Omit<Given, keyof TenantSequelizeOptions> & TenantSequelizeOptions {
  const version = String(Reflect.get(Sequelize, 'version'));
  if (!version.startsWith('6.'))
    throw unsupportedVersion('tenantSequelize', 'Sequelize 6', version);
  const view = new DbView('tenantSequelize', db);
  refuseOptions('tenantSequelize', options, [
    ...REFUSED,
    ...(view.servesTenants ? [SYNCHRONIZE] : []),
    ...(options.keepDefaultTimezone ? [] : [TIMEZONE]),
  ]);
  const dialectModule = { types: pg.types, Client: refuseOwnConnection };
  views.set(dialectModule, view);
  // Only this hook is given a new instance, and it cannot be set in the options.
  if (!isHooked) Sequelize.afterInit(adopt);
  isHooked = true;
  const defaults = { synchronize: false, databaseVersion: ASSUMED_VERSION };
  return { ...defaults, ...options, dialect: 'postgres', dialectModule };
}

function adopt(sequelize: Sequelize): void {
  const view = views.get(Object(sequelize.config.dialectModule) as object);
  if (!view) return;
  connectThrough(sequelize, view);
  if (view.servesTenants) refuseSchemaTools(sequelize);
  if (view.followsTenant) guardInstances(sequelize, view);
}

function refuseOwnConnection(): never {
  throw new DbError(
    'unsupported-orm',
    'These options were given to another copy of Sequelize than the one that nest-keel loads. ' +
      'Keep one copy: npm dedupe',
  );
}
