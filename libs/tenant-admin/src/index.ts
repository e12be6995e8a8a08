export { CatalogSchema, type CatalogOptions } from './catalog/catalog.options.js';
export { TenantCatalog, type CatalogHost } from './catalog/tenant-catalog.js';
export type { ServerTarget } from './directory/placement.js';
export { LocalDirectory, TenantDirectory } from './directory/tenant-directory.js';
export type { BaselineOptions } from './lifecycle/adopt.js';
export type { DryRunOptions, MigrateAllOptions, MigrationResult } from './lifecycle/migrate-all.js';
export type { MigrationStatus } from './lifecycle/migration-status.js';
export type { OffboardOptions } from './lifecycle/offboarding.js';
export type { OnboardOptions } from './lifecycle/onboarding.js';
export { TenantAdmin, type TenantSummary } from './lifecycle/tenant-admin.js';
export { MigrationError } from './migrations/migration.error.js';
export {
  MIGRATION_WARNINGS,
  MigrationsOption,
  type MigrationsOptions,
  type MigrationsSchema,
} from './migrations/migrations.options.js';
export type { CopyOptions, CopyProgress, MoveOptions } from './moves/copy/copy.options.js';
