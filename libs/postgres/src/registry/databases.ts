import { createHmac, randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { DbHandle, type DbHost } from '../db/db-handle.js';
import { Route } from '../executors/executor.js';
import type { Binding } from '../pools/binding.js';
import type { Pools } from '../pools/pools.js';
import type { DbTarget } from '../targets/db-target.js';
import { readTarget } from '../targets/db-target.schema.js';
import { parseDsn, type Dsn } from '../targets/dsn.js';
import { namedKey, privateKey, tenantKey } from '../targets/keys.js';
import type { Caller } from '../transactions/caller.js';
import type { NamedPools } from './named-pools.js';
import type { TenantRegistry } from './tenant-registry.js';

const MOST_DSN_POOLS = 1_000;

interface DsnEntry {
  readonly binding: Binding;
  readonly db: DbHandle;
}

/** Makes the Db of a tenant, a named pool, a DSN or any target. */
export class Databases {
  private readonly salt = randomUUID();
  private readonly byDsn = new LRUCache<string, DsnEntry>({
    max: MOST_DSN_POOLS,
    dispose: ({ binding }) => void binding.close(),
  });

  constructor(
    private readonly pools: Pools,
    private readonly tenants: TenantRegistry,
    private readonly named: NamedPools,
    private readonly host: DbHost,
  ) {}

  /** A Db that asks at each call whose it is. */
  following(tenantOf: (caller: Caller) => string): DbHandle {
    return new DbHandle(this.host, (caller) => this.tenantRoute(tenantOf(caller)));
  }

  ofTenant(id: string): DbHandle {
    const route = this.tenantRoute(id);
    return new DbHandle(this.host, () => {
      this.host.context.noteUseOf(id);
      return route;
    });
  }

  ofName(name: string): DbHandle {
    return this.on(new Route(namedKey(name), () => this.named.resolve(name)));
  }

  ofDsn(dsn: string): DbHandle {
    const target = readTarget('getDsnPool', { dsn });
    return this.dsnEntry(target, parseDsn(dsn)).db;
  }

  /**
   * Gives `work` a Db for any target, which joins no ambient transaction.
   * @param tenantId Makes it that tenant's.
   */
  async borrow<T>(
    target: DbTarget,
    work: (db: DbHandle) => Promise<T>,
    tenantId?: string,
  ): Promise<T> {
    const key = privateKey();
    const sharesTables =
      tenantId === undefined ? undefined : () => this.tenants.wouldShare(tenantId, target);
    const binding = this.pools.bind(target, { key, tenantId, sharesTables });
    try {
      return await work(this.on(new Route(key, () => binding)));
    } finally {
      void binding.close();
    }
  }

  private tenantRoute(id: string): Route {
    return new Route(tenantKey(id), () => this.tenants.resolve(id));
  }

  private dsnEntry(target: DbTarget, dsn: Dsn): DsnEntry {
    let entry = this.byDsn.get(dsn.key);
    if (!entry) {
      // Logs and events show this key, so it is salted: the DSN's own could confirm a password.
      const digest = createHmac('sha256', this.salt).update(dsn.key).digest('base64url');
      const key = `dsn:${dsn.place}#${digest.slice(0, 12)}`;
      const binding = this.pools.bind(target, { key, tenantId: undefined });
      const db = this.on(new Route(key, () => this.dsnEntry(target, dsn).binding));
      this.byDsn.set(dsn.key, (entry = { binding, db }));
    }
    return entry;
  }

  private on(route: Route): DbHandle {
    return new DbHandle(this.host, () => route);
  }
}
