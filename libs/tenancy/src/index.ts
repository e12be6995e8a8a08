export { CacheDeletes } from './caches/cache-deletes.js';
export { CacheInterceptors } from './caches/cache-interceptors.js';
export { keyedMethods, type TenantCache } from './caches/cache-keys.js';
export { SharedCache } from './caches/shared-cache.decorator.js';
export { AmbientContext, requireTenant } from './context/ambient-context.js';
export { notifyingIn } from './context/lazy-results.js';
export { TenancyHost } from './context/tenancy-host.js';
export { decodeTenant, encodeTenant, TENANT_HEADER } from './context/tenant-text.js';
export { CurrentTenant } from './inbound/current-tenant.decorator.js';
export { GraphqlFields } from './inbound/graphql-fields.js';
export { TenantPipeline } from './inbound/tenant-pipeline.js';
export { TenantInterceptor } from './inbound/tenant.interceptor.js';
export { PackageWatch } from './packages/package-watch.js';
export { ServiceCallTenants, type TenantClaim } from './sources/service-calls.js';
export type { TenantRequest, TenantSource } from './sources/source.js';
export { TenantResolver } from './sources/tenant-resolver.js';
export {
  tenantFromHandshake,
  tenantFromHeader,
  tenantFromMessage,
  tenantFromParam,
  tenantFromSubdomain,
  tenantFromUser,
} from './sources/tenant-sources.js';
export {
  readForEachOptions,
  runForEachTenant,
  type ForEachTenantOptions,
  type TenantResult,
} from './work/for-each-tenant.js';
export { TenantMethods } from './work/tenant-methods.js';
export { ForEachTenant, tenantDecoratorOf, WithTenant } from './work/tenant.decorators.js';
