export { tenantMikroOrm, type TenantMikroOrmOptions } from './tenant-mikro-orm.js';
