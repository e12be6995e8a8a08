// Drizzle keys its query cache by SQL alone, and a hit never reaches the pool. Nothing hands us the
// cache, so the method that uses it is wrapped for the whole process, and acts only on our clients.
import { hasMethods } from '../adapters/has-methods.js';
import { cacheKeyOf } from '../adapters/db-view.js';

// In a variable, so that neither a bundler nor the compiler looks for the package.
const SESSION = 'drizzle-orm/pg-core/session';

// Registered, so that the ESM and CommonJS builds agree if a process loads both.
/** The method of a pool or a client that says whose data a query sent now would reach. */
export const OWNER = Symbol.for('nest-keel.owner');
/** Marks the wrapped class, and the parsers of each query that has come through it. */
export const IS_KEYED = Symbol.for('nest-keel.drizzle-keyed');

interface Cache {
  get(key: string, tables: string[], isTag: boolean, ...rest: unknown[]): Promise<unknown>;
  put(key: string, result: object, tables: string[], isTag: boolean, ...rest: unknown[]): unknown;
}

interface PreparedQuery {
  readonly client?: { readonly [OWNER]?: () => string };
  readonly cache?: Cache;
  readonly cacheConfig?: object;
  readonly queryConfig?: { readonly types?: object };
  [IS_KEYED]?: true;
  queryWithCache: (this: PreparedQuery, ...args: unknown[]) => Promise<unknown>;
}

interface Session {
  readonly PgPreparedQuery?: { readonly prototype: PreparedQuery };
}

/** Keeps Drizzle's query cache by tenant. A copy that this cannot reach is refused at its first miss. */
export async function keyDrizzleCache(): Promise<void> {
  const session = await (import(SESSION) as Promise<Session>).catch(() => undefined);
  const prototype = session?.PgPreparedQuery?.prototype;
  if (!prototype || prototype[IS_KEYED] || !hasMethods(prototype, 'queryWithCache')) return;
  const { queryWithCache } = prototype;
  prototype[IS_KEYED] = true;
  prototype.queryWithCache = function (...args) {
    const { client, cache, cacheConfig, queryConfig } = this;
    const ownerOf = client && client[OWNER]?.bind(client);
    if (!ownerOf) return queryWithCache.apply(this, args);
    Object.assign(queryConfig?.types ?? {}, { [IS_KEYED]: true });
    if (!cache || !cacheConfig) return queryWithCache.apply(this, args);
    // A view for this call, since all tenants may share a prepared query.
    const view = Object.create(this, { cache: { value: keyed(cache, ownerOf) } }) as PreparedQuery;
    return queryWithCache.apply(view, args);
  };
}

/**
 * A tag stays as it is, because the app invalidates by it in calls that pass us by. So each entry
 * also names its owner, and is a miss for anyone else. The 1 is the version of that format.
 */
function keyed(cache: Cache, ownerOf: () => string): Cache {
  let known: string | undefined;
  const owner = (): string => (known ??= ownerOf());
  const keyOf = (key: string, isTag: boolean): string => (isTag ? key : cacheKeyOf(owner(), key));
  const own: Cache = {
    async get(key, tables, isTag, ...rest) {
      const reader = owner();
      const entry = await cache.get(keyOf(key, isTag), tables, isTag, ...rest);
      return (Object(entry) as { keel1?: unknown }).keel1 === reader ? entry : undefined;
    },
    put: (key, result, tables, isTag, ...rest) =>
      cache.put(keyOf(key, isTag), { ...result, keel1: owner() }, tables, isTag, ...rest),
  };
  // Drizzle tells its caches apart by their class, and the app's own may have private fields.
  return new Proxy(cache, {
    get(target, name): unknown {
      const member: unknown = Reflect.get(name === 'get' || name === 'put' ? own : target, name);
      return typeof member === 'function' && name !== 'constructor' ? member.bind(target) : member;
    },
  });
}
