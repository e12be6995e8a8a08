export { CatalogSchema, type CatalogOptions } from './catalog/catalog.options.js';
export { TenantCatalog, type CatalogHost } from './catalog/tenant-catalog.js';
export type { ServerTarget } from './directory/placement.js';
export { LocalDirectory, TenantDirectory } from './directory/tenant-directory.js';
export type { MigrateAllOptions, MigrationResult } from './lifecycle/migrate-all.js';
export { TenantAdmin, type OffboardOptions, type TenantSummary } from './lifecycle/tenant-admin.js';
export { MigrationError } from './migrations/migration.error.js';
