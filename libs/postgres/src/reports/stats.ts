import type { ServerSet } from '../pools/server-set.js';
import type { TenantRegistry } from '../registry/tenant-registry.js';

/** The pools at one moment. Totals count from start-up. It holds no user name or password. */
export interface DbStats {
  /** By `host:port`. */
  servers: Record<
    string,
    {
      /** Distinct DSNs. */
      pools: number;
      /** Connections, those that are opening or closing included. */
      open: number;
      idle: number;
      /** Calls in the queue. */
      waiting: number;
      /** Total calls that found no idle connection. */
      waits: number;
      /** Total time that they waited. */
      waitTimeMs: number;
      /** Total calls that got no connection. */
      refused: number;
    }
  >;
  /** By id, for the tenants that have asked for a connection to their present target. */
  tenants: Record<
    string,
    {
      /** Connections in use. */
      active: number;
      waiting: number;
      /** Total connections handed out. */
      acquired: number;
      /** Total time that they were held. */
      busyTimeMs: number;
    }
  >;
}

export function collectStats(servers: ServerSet, tenants: TenantRegistry): DbStats {
  const byServer = servers.inUse().map(({ name, pools, budget, queue, totals }) => {
    const now = { pools: pools.size, open: budget.slots, idle: budget.idle, waiting: queue.size };
    return [name, { ...now, ...totals }] as const;
  });
  const byTenant = [...tenants.bindings()]
    .filter(([, { usage }]) => usage.acquired + usage.waiting > 0)
    .map(([id, { usage }]) => [id, { ...usage }] as const);
  return { servers: Object.fromEntries(byServer), tenants: Object.fromEntries(byTenant) };
}
