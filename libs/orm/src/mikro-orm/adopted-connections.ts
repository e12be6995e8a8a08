/** The connections of each MikroORM that `tenantMikroOrm` has set up. */
export const adoptedConnections = new WeakSet<object>();
