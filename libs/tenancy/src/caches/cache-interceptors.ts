import { relyOn, type BuiltHandler } from '@keel/platform';
import { Injectable, Logger, type CallHandler, type NestInterceptor } from '@nestjs/common';
import type { Observable } from 'rxjs';
import { AmbientContext, type CachedReply } from '../context/ambient-context.js';
import { hasMembers } from '../context/instances-with.js';
import { enterFor, notifyingIn } from '../context/lazy-results.js';
import { CacheDeletes } from './cache-deletes.js';
import { keyedMethods } from './cache-keys.js';
import { SHARED_CACHE } from './shared-cache.decorator.js';

// A registered symbol, so that the ESM and CommonJS builds agree if an app loads both.
const KEYED_FOR = Symbol.for('nest-keel.cache-keyed-for');

interface Cache {
  set?: (...args: unknown[]) => unknown;
  [KEYED_FOR]?: { readonly owner: object; readonly cache: Cache };
}

/** Whether it is @nestjs/cache-manager's, of a class that extends that, or written in its likeness. */
export function isCacheInterceptor(interceptor: object): boolean {
  if (!hasMembers(interceptor, ['trackBy', 'intercept'])) return false;
  const hasCache = cacheFieldsOf(interceptor).length > 0;
  if (hasMembers(interceptor, ['isRequestCacheable', 'setHeadersWhenHttp'])) {
    relyOn('@nestjs/cache-manager', 'its interceptor keeps the cache elsewhere', () => hasCache);
  }
  return hasCache;
}

/** A subclass may hold the same cache under a name of its own. */
function cacheFieldsOf(interceptor: object): [string, Cache][] {
  return Object.entries(interceptor).filter((entry): entry is [string, Cache] =>
    holdsCache(...entry),
  );
}

function holdsCache(name: string, value: unknown): boolean {
  return (
    typeof value === 'object' &&
    value !== null &&
    (name === 'cacheManager' || ['get', 'set', 'wrap'].every((method) => method in value))
  );
}

/**
 * Puts the tenant into the keys of cache interceptors. It does so in the cache that each one holds,
 * which covers a subclass whichever methods it overrides.
 */
@Injectable()
export class CacheInterceptors {
  private readonly warned = new Set<string>();

  constructor(
    private readonly context: AmbientContext,
    private readonly deletes: CacheDeletes,
  ) {}

  keyed(interceptor: NestInterceptor, built: BuiltHandler): NestInterceptor {
    const { context } = this;
    this.swapCache(interceptor);
    this.deletes.noteHandler(built);
    const { owner, handler } = built;
    const isShared = [handler, owner].some((each) => Reflect.getMetadata(SHARED_CACHE, each));
    const route = [owner, handler].map((each) => (each as { name: string }).name).join('.');
    return {
      intercept: (execution, next) => {
        const { current } = context;
        const tenant = isShared ? undefined : current.tenant;
        const reply = { route, tenant, isShared, isMixed: false, outer: current.reply };
        const enter = context.entering({ ...current, reply });
        // The reply is stored in the context that delivers it, which may be another tenant's.
        const inner: CallHandler = {
          handle: () =>
            notifyingIn(() => enter, enterFor(enter, () => next.handle()) as Observable<unknown>),
        };
        const intercept = (): unknown => interceptor.intercept(execution, inner);
        return enterFor(enter, intercept) as Promise<Observable<unknown>>;
      },
    };
  }

  private swapCache(interceptor: object): void {
    for (const [name, held] of cacheFieldsOf(interceptor)) {
      if (held[KEYED_FOR]?.owner === this) continue;
      Reflect.set(interceptor, name, this.viewOf(held[KEYED_FOR]?.cache ?? held));
    }
  }

  private viewOf(cache: Cache): Cache {
    const { context } = this;
    this.deletes.cover(cache);
    const keyed = keyedMethods(cache, () => (context.current.reply ?? context).tenant);
    const set = (...args: unknown[]): unknown =>
      this.mayStore(context.current.reply) ? keyed.set?.(...args) : Promise.resolve();
    return Object.assign(Object.create(cache) as Cache, keyed, {
      set,
      [KEYED_FOR]: { owner: this, cache },
    });
  }

  private mayStore(reply: CachedReply | undefined): boolean {
    if (!reply?.isMixed || reply.isShared) return true;
    if (!this.warned.has(reply.route)) {
      this.warned.add(reply.route);
      new Logger('DbPoolManager').warn(
        `A reply of ${reply.route} was not cached: it has used a tenant that tenantFrom did not name. ` +
          'If its key alone says whose it is, add @SharedCache().',
      );
    }
    return false;
  }
}
