export { AmbientContext, requireTenant } from './ambient-context.js';
export { CurrentTenant } from './nest/current-tenant.decorator.js';
export { TenancyHost } from './nest/tenancy-host.js';
export { TenantInterceptor } from './nest/tenant.interceptor.js';
export {
  tenantFromHeader,
  tenantFromSubdomain,
  tenantFromUser,
  type TenantRequest,
  type TenantSource,
} from './tenant-sources.js';
