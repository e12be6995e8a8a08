import { relyOn, type BuiltHandler } from '@keel/platform';
import type { CallHandler, NestInterceptor } from '@nestjs/common';
import type { AmbientContext } from '../context/ambient-context.js';
import { hasMembers } from '../context/instances-with.js';
import { enterFor, notifyingIn } from '../context/lazy-results.js';
import { isTenantsKey, keyedMethods, tenantsKey } from './cache-keys.js';
import { SHARED_CACHE } from './shared-cache.decorator.js';

// Registered symbols, so that the ESM and CommonJS builds agree if an app loads both.
const KEYED_FOR = Symbol.for('nest-keel.cache-keyed-for');
const DELETES_FOR = Symbol.for('nest-keel.cache-deletes-for');

interface Cache {
  del?: (key: string) => Promise<unknown>;
  mdel?: (keys: string[]) => Promise<unknown>;
  [KEYED_FOR]?: { readonly context: object; readonly cache: Cache };
  [DELETES_FOR]?: object;
}

/** Whether it is @nestjs/cache-manager's, or of a class that extends that. */
export function isCacheInterceptor(interceptor: object): boolean {
  return (
    hasMembers(interceptor, ['trackBy', 'intercept']) &&
    (hasMembers(interceptor, ['isRequestCacheable']) || 'cacheManager' in interceptor)
  );
}

/**
 * Puts the tenant into the keys of a cache interceptor. It does so in the cache that the interceptor
 * holds, which covers a subclass whichever methods it overrides.
 */
export function keyedByTenant(
  interceptor: NestInterceptor,
  { owner, handler }: BuiltHandler,
  context: AmbientContext,
): NestInterceptor {
  swapCache(interceptor, context);
  const sharesCache = [handler, owner].some((each) => Reflect.getMetadata(SHARED_CACHE, each));
  return {
    intercept: (execution, next) => {
      const enterRoute = context.entering();
      const enterCache = context.entering({ ...context.current, sharesCache });
      // The reply is stored in the context that delivers it, which may be another tenant's.
      const inner: CallHandler = {
        handle: () => {
          const handled = enterFor(enterRoute, () => next.handle()) as ReturnType<
            CallHandler['handle']
          >;
          return notifyingIn(() => enterCache, handled);
        },
      };
      return enterFor(enterCache, () => interceptor.intercept(execution, inner)) as ReturnType<
        NestInterceptor['intercept']
      >;
    },
  };
}

function swapCache(interceptor: object, context: AmbientContext): void {
  const fields = interceptor as Partial<Record<string, Cache>>;
  const held = fields.cacheManager as Cache;
  relyOn(
    '@nestjs/cache-manager',
    'its interceptor keeps the cache elsewhere',
    () => typeof held === 'object',
  );
  if (held[KEYED_FOR]?.context === context) return;
  const cache = held[KEYED_FOR]?.cache ?? held;
  const keyed = keyedMethods(cache, () => {
    const { tenant, sharesCache } = context.current;
    return sharesCache ? undefined : tenant;
  });
  const view = Object.assign(Object.create(cache) as Cache, keyed, {
    [KEYED_FOR]: { context, cache },
  });
  // A subclass may hold the same cache under a name of its own.
  for (const name of Object.keys(fields)) if (fields[name] === held) fields[name] = view;
  alsoDeleteTenants(cache, context);
}

/** An app drops a cached reply with `cache.del('/orders')`, which must reach the tenant's entry too. */
function alsoDeleteTenants(cache: Cache, context: AmbientContext): void {
  if (cache[DELETES_FOR] === context) return;
  cache[DELETES_FOR] = context;
  const twinsOf = (keys: readonly string[]): string[] => {
    const { tenant } = context;
    if (tenant === undefined) return [];
    return keys.filter((key) => !isTenantsKey(key)).map((key) => tenantsKey(tenant, key));
  };
  const [del, mdel] = [cache.del?.bind(cache), cache.mdel?.bind(cache)];
  if (del)
    cache.del = async (key) =>
      (await Promise.all([key, ...twinsOf([key])].map((each) => del(each))))[0];
  if (mdel) cache.mdel = (keys) => mdel([...keys, ...twinsOf(keys)]);
}
