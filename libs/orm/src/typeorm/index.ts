export { tenantTypeOrm, type TenantTypeOrmOptions } from './tenant-typeorm.js';
