export type { OrmHost } from './pg-pool/orm-host.js';
export { createPgPool } from './pg-pool/pg-pool.js';
export { keyDrizzleCache } from './safeguards/drizzle-cache.js';
