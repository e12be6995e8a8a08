import * as mikro from '@mikro-orm/postgresql';
import type { CacheAdapter } from '@mikro-orm/postgresql';
import type { DbView } from '../adapters/db-view.js';

type AdapterClass = new (options: { expiration: number }) => CacheAdapter;

/** An adapter that puts the tenant in each key of the app's own, or of MikroORM's default. */
export function tenantResultCache(
  Store: AdapterClass = mikro.MemoryCacheAdapter,
  view: DbView,
): AdapterClass {
  return class TenantResultCache implements CacheAdapter {
    private readonly store: CacheAdapter;

    constructor(options: { expiration: number }) {
      this.store = new Store(options);
    }

    get<T>(name: string): T | Promise<T | undefined> | undefined {
      return this.store.get<T>(view.cacheKey(name));
    }

    set(name: string, data: unknown, origin: string, expiration?: number): void | Promise<void> {
      return this.store.set(view.cacheKey(name), data, origin, expiration);
    }

    remove(name: string): void | Promise<void> {
      return this.store.remove(view.cacheKey(name));
    }

    clear(): void | Promise<void> {
      return this.store.clear();
    }

    close(): void | Promise<void> {
      return this.store.close?.();
    }
  };
}
