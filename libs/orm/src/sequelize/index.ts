export { tenantSequelize, type TenantSequelizeOptions } from './tenant-sequelize.js';
