import type { BuiltHandler } from '@keel/platform';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { DiscoveryService } from '@nestjs/core';
import { AmbientContext } from '../context/ambient-context.js';
import { TenancyHost } from '../context/tenancy-host.js';
import { isTenantsKey, tenantsKey } from './cache-keys.js';

// The values of @nestjs/cache-manager's CACHE_MANAGER and CACHE_KEY_METADATA, which it exports.
const CACHE_MANAGER = 'CACHE_MANAGER';
const CACHE_KEY = 'cache_module:cache_key';

interface Cache {
  del?: (key: string) => unknown;
  mdel?: (keys: string[]) => unknown;
}

/** An app drops a cached reply with `cache.del('/orders')`, which must reach the tenants' copies too. */
@Injectable()
export class CacheDeletes implements OnModuleInit {
  private readonly covered = new WeakSet<object>();
  private readonly declaredKeys = new Set<unknown>();

  constructor(
    private readonly context: AmbientContext,
    private readonly host: TenancyHost,
    private readonly discovery: DiscoveryService,
  ) {}

  /** A worker that caches no reply may still drop those of the app that shares its store. */
  onModuleInit(): void {
    for (const { token, instance } of this.discovery.getProviders()) {
      if (token === CACHE_MANAGER && instance) this.cover(instance as object);
    }
  }

  noteHandler({ handler }: BuiltHandler): void {
    this.declaredKeys.add(Reflect.getMetadata(CACHE_KEY, handler));
  }

  cover(given: object): void {
    const cache: Cache = given;
    if (this.covered.has(cache)) return;
    this.covered.add(cache);
    const { del, mdel } = cache;
    const dropCopies = (keys: unknown[]): unknown => {
      const copies = keys.flatMap((key) => this.copiesOf(key));
      if (copies.length > 0 && mdel) return mdel.call(cache, copies);
      return Promise.all(copies.map((copy) => del?.call(cache, copy)));
    };
    // A proxy, so that a test's mock stays one.
    const alsoCopies = <Method extends (keys: never) => unknown>(method: Method): Method =>
      new Proxy(method, {
        apply: async (_method, _self, args: [never]) => {
          const dropped = [Reflect.apply(method, cache, args), dropCopies([args[0]].flat())];
          return (await Promise.all<unknown>(dropped))[0];
        },
      });
    if (del) cache.del = alsoCopies(del);
    if (mdel) cache.mdel = alsoCopies(mdel);
  }

  /** Only a reply's key is tried for every tenant: dropping a session must not cost that much. */
  private copiesOf(key: unknown): string[] {
    if (typeof key !== 'string' || isTenantsKey(key)) return [];
    const isReplys = key.startsWith('/') || this.declaredKeys.has(key);
    const tenants = new Set([this.context.tenant, ...(isReplys ? this.host.tenantIds() : [])]);
    return [...tenants].flatMap((id) => (id === undefined ? [] : tenantsKey(id, key)));
  }
}
