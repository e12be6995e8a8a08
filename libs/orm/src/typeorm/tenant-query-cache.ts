import type { DataSource, QueryRunner } from 'typeorm';

type Cache = NonNullable<DataSource['queryResultCache']>;
type Entry = Parameters<Cache['getFromCache']>[0];
type KeyOf = (name: string, runner: QueryRunner | undefined) => string;

/** Puts the tenant in the keys of this cache, and of any that `setOptions` makes later. */
export function keyQueryCache(source: DataSource, keyOf: KeyOf): void {
  let keyed: Cache | undefined;
  const set = (cache: Cache | undefined): void => {
    keyed = cache && new TenantQueryCache(cache, keyOf);
  };
  set(source.queryResultCache);
  Object.defineProperty(source, 'queryResultCache', { get: () => keyed, set });
}

class TenantQueryCache implements Cache {
  constructor(
    private readonly store: Cache,
    private readonly keyOf: KeyOf,
  ) {}

  async getFromCache(entry: Entry, runner?: QueryRunner): Promise<Entry | undefined> {
    return await this.store.getFromCache(this.keyed(entry, runner), runner);
  }

  async storeInCache(entry: Entry, saved: Entry | undefined, runner?: QueryRunner): Promise<void> {
    await this.store.storeInCache(this.keyed(entry, runner), saved, runner);
  }

  async remove(identifiers: string[], runner?: QueryRunner): Promise<void> {
    const keys = identifiers.map((identifier) => this.keyOf(identifier, runner));
    await this.store.remove(keys, runner);
  }

  isExpired(saved: Entry): boolean {
    return this.store.isExpired(saved);
  }

  clear(runner?: QueryRunner): Promise<void> {
    return this.store.clear(runner);
  }

  synchronize(runner?: QueryRunner): Promise<void> {
    return this.store.synchronize(runner);
  }

  connect(): Promise<void> {
    return this.store.connect();
  }

  disconnect(): Promise<void> {
    return this.store.disconnect();
  }

  private keyed(entry: Entry, runner: QueryRunner | undefined): Entry {
    const { identifier, query } = entry;
    return {
      ...entry,
      identifier: identifier && this.keyOf(identifier, runner),
      query: query && this.keyOf(query, runner),
    };
  }
}
