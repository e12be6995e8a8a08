export {
  MigrationError,
  TenantAdmin,
  type BaselineOptions,
  type CatalogOptions,
  type CopyOptions,
  type CopyProgress,
  type DryRunOptions,
  type MigrateAllOptions,
  type MigrationResult,
  type MigrationsOptions,
  type MigrationStatus,
  type MoveOptions,
  type OffboardOptions,
  type OnboardOptions,
  type ServerTarget,
  type TenantSummary,
} from '@keel/tenant-admin';
export {
  Db,
  TenantDb,
  tenantPolicySql,
  type DbConnection,
  type DbEndpoint,
  type DbHealth,
  type DbPassword,
  type DbPooler,
  type DbStats,
  type DbTarget,
  type DbTlsOptions,
  type QueryInput,
  type PgPoolOptions,
  type QueryOptions,
  type StreamOptions,
  type TenantPolicyOptions,
  type Transaction,
  type TransactionOptions,
} from '@keel/postgres';
export { DbPoolManagerModule } from './dbpool-manager.module.js';
export { DbPoolManager } from './dbpool-manager.service.js';
export {
  DbError,
  DbUnavailableError,
  MissingTenantError,
  TenantMismatchError,
  TenantMovingError,
  UnknownTenantError,
} from '@keel/db-errors';
export {
  CurrentTenant,
  ForEachTenant,
  SharedCache,
  tenantFromHandshake,
  tenantFromHeader,
  tenantFromMessage,
  tenantFromParam,
  tenantFromSubdomain,
  tenantFromUser,
  WithTenant,
  type ForEachTenantOptions,
  type TenantCache,
  type TenantRequest,
  type TenantResult,
  type TenantSource,
} from '@keel/tenancy';
export { getDbToken, InjectDb } from './inject-db.decorator.js';
export {
  Transactional,
  type TransactionalOptions,
} from './transactional/transactional.decorator.js';
export type { DbPoolManagerOptions } from './options/db-options.js';
