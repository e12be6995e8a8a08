const PREFIX = 'keel:';

/** The key under which a tenant's entry is stored. No two tenants and keys give the same. */
export function tenantsKey(tenant: string | undefined, key: string): string {
  if (tenant !== undefined) return `${PREFIX}${JSON.stringify(tenant)}:${key}`;
  // A key may come from a client, who must not be able to spell a tenant's.
  return key.startsWith(PREFIX) ? `${PREFIX}null:${key}` : key;
}

type Method = (first: unknown, ...rest: unknown[]) => unknown;

type KeyOf = (key: unknown) => string;

const withKey = (key: unknown, keyOf: KeyOf): unknown => keyOf(key);
const withKeys = (keys: unknown, keyOf: KeyOf): unknown =>
  (keys as unknown[]).map((key) => keyOf(key));
const withEntries = (entries: unknown, keyOf: KeyOf): unknown =>
  (entries as { key: unknown }[]).map((entry) => ({ ...entry, key: keyOf(entry.key) }));

/** The methods of cache-manager whose first argument holds keys. */
const REKEYED = {
  get: withKey,
  set: withKey,
  del: withKey,
  ttl: withKey,
  wrap: withKey,
  mget: withKeys,
  mdel: withKeys,
  mset: withEntries,
};

/** The methods of a cache that take keys. */
export type TenantCache<Cache> = Pick<
  Cache,
  keyof Cache & ('get' | 'set' | 'del' | 'ttl' | 'wrap' | 'mget' | 'mset' | 'mdel')
>;

/** Those methods, each of which asks whose keys it has been given. */
export function keyedMethods<Cache extends object>(
  cache: Cache,
  tenantOf: () => string | undefined,
): TenantCache<Cache> {
  const methods = cache as Partial<Record<string, Method>>;
  const keyed = Object.entries(REKEYED)
    .filter(([name]) => typeof methods[name] === 'function')
    .map(([name, rekey]) => {
      const method: Method = async (first, ...rest) => {
        const tenant = tenantOf();
        return await methods[name]?.(
          rekey(first, (key) => tenantsKey(tenant, String(key))),
          ...rest,
        );
      };
      return [name, method];
    });
  return Object.fromEntries(keyed) as TenantCache<Cache>;
}

export function isTenantsKey(key: string): boolean {
  return key.startsWith(PREFIX);
}
