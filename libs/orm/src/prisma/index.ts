export { tenantPrisma, type TenantPrismaOptions } from './tenant-prisma.js';
