import { isDeepStrictEqual } from 'node:util';
import { DbUnavailableError, UnknownTenantError } from '@keel/db-errors';
import { withDeadline, type MaybePromise } from '@keel/promises';
import { LRUCache } from 'lru-cache';
import type { Binding, PoolObserver } from '../pools/binding.js';
import type { Pools } from '../pools/pools.js';
import type { DbTarget } from '../targets/db-target.js';
import { readTarget } from '../targets/db-target.schema.js';
import { parseDsn } from '../targets/dsn.js';
import { tenantKey } from '../targets/keys.js';
import { checkTenantId, tenantIdProblem } from '../targets/tenant-id.js';

type LookUp = (id: string) => Promise<DbTarget | undefined>;

export interface RegistryOptions {
  readonly tenants: ReadonlyMap<string, DbTarget>;
  readonly resolveTenant?: LookUp | undefined;
  readonly tenantCache: Readonly<Record<'max' | 'ttl' | 'missTtl', number>>;
  /** The most look-ups at once. */
  readonly maxWaiting: number;
  /** The longest that a look-up may take. */
  readonly acquireTimeout: number;
}

export interface RegistryHost extends Pick<PoolObserver, 'onUnavailable'> {
  /** Runs work that is done on behalf of no one caller. */
  detached<T>(work: () => Promise<T>): Promise<T>;
}

interface Tenant {
  readonly binding: Binding;
  /** The tenants that have the same database and schema, this one among them. */
  readonly place: { readonly key: string; tenants: number };
}

const placeKey = ({ dsn, schema = 'public' }: DbTarget): string =>
  `${parseDsn(dsn).place}\0${schema}`;

/** The tenants that are registered, and for a while those that were looked up. */
export class TenantRegistry {
  private readonly registered = new Map<string, Tenant>();
  private readonly resolved: LRUCache<string, { tenant: Tenant; expiresAt: number }>;
  /** Apart from the tenants, so that a flood of made-up ids cannot push real ones out. */
  private readonly misses: LRUCache<string, true>;
  private readonly pending = new Map<string, Promise<Binding>>();
  private readonly places = new Map<string, Tenant['place']>();
  /** The work that is still running on targets that a tenant has left. */
  private readonly draining = new Map<string, Promise<unknown>>();
  private readonly lookUps: LookUp[];

  constructor(
    private readonly pools: Pools,
    private readonly options: RegistryOptions,
    private readonly host: RegistryHost,
  ) {
    const { tenants, tenantCache, resolveTenant } = options;
    const { max, missTtl } = tenantCache;
    this.resolved = new LRUCache({ max, dispose: ({ tenant }, id) => this.retire(id, tenant) });
    this.misses = new LRUCache({ max, ttl: Math.ceil(missTtl) });
    this.lookUps = resolveTenant ? [resolveTenant] : [];
    for (const [id, target] of tenants) this.registered.set(id, this.admit(id, target));
  }

  /** Adds a source to ask before `resolveTenant`. */
  lookUpFirst(lookUp: LookUp): void {
    this.lookUps.unshift(lookUp);
  }

  /** Registers or repoints a tenant. Work that is running finishes on the old target. */
  set(id: string, input: DbTarget): void {
    checkTenantId(id);
    const target = readTarget(`Tenant ${JSON.stringify(id)}`, input);
    if (isDeepStrictEqual(this.registered.get(id)?.binding.target, target)) return;
    // In this order, so that a pool which both targets use stays open.
    const tenant = this.admit(id, target);
    void this.remove(id);
    this.registered.set(id, tenant);
  }

  get(id: string): DbTarget | undefined {
    return (this.registered.get(id) ?? this.resolved.peek(id)?.tenant)?.binding.target;
  }

  /** Whether a known tenant other than `id` has the target's database and schema. */
  wouldShare(id: string, target: DbTarget): boolean {
    const key = placeKey(target);
    const own = this.get(id);
    return (this.places.get(key)?.tenants ?? 0) > (own && placeKey(own) === key ? 1 : 0);
  }

  ids(): string[] {
    return [...this.registered.keys()];
  }

  *bindings(): Iterable<[id: string, binding: Binding]> {
    for (const [id, { binding }] of this.registered) yield [id, binding];
    for (const [id, { tenant }] of this.resolved.entries()) yield [id, tenant.binding];
  }

  /** Forgets a tenant at once, and settles when its running work has finished. */
  async remove(id: string): Promise<void> {
    const tenant = this.registered.get(id);
    this.registered.delete(id);
    this.resolved.delete(id);
    this.misses.delete(id);
    this.pending.delete(id);
    if (tenant) this.retire(id, tenant);
    await this.drained(id);
  }

  /** Settles when no work is left on the targets that a tenant has left. */
  async drained(id: string): Promise<void> {
    await this.draining.get(id);
  }

  /** @throws UnknownTenantError */
  resolve(id: string): MaybePromise<Binding> {
    const tenant = this.registered.get(id);
    if (tenant) return tenant.binding;
    const cached = this.resolved.get(id);
    if (cached && performance.now() < cached.expiresAt) return cached.tenant.binding;
    if (this.lookUps.length === 0 || this.misses.has(id) || tenantIdProblem(id) !== undefined) {
      throw new UnknownTenantError(id);
    }
    return (this.pending.get(id) ?? this.startLookUp(id)).catch((error: unknown) => {
      if (error instanceof DbUnavailableError) this.host.onUnavailable(error);
      throw error;
    });
  }

  private startLookUp(id: string): Promise<Binding> {
    if (this.pending.size > this.options.maxWaiting) {
      const message = 'Too many tenants are being looked up at once. Raise maxWaiting.';
      return Promise.reject(new DbUnavailableError('queue-full', message));
    }
    // If the tenant is set or removed meanwhile, the answer is out of date.
    const finish = (): boolean => this.pending.get(id) === lookUp && this.pending.delete(id);
    const lookUp: Promise<Binding> = this.ask(id).then(
      (found) => (finish() ? this.remember(id, found) : this.resolve(id)),
      (error: unknown) => {
        finish();
        throw error;
      },
    );
    this.pending.set(id, lookUp);
    return lookUp;
  }

  private ask(id: string): Promise<DbTarget | undefined> {
    const { acquireTimeout } = this.options;
    const asking = this.host.detached(async () => {
      let found: DbTarget | undefined;
      for (const lookUp of this.lookUps) found ??= await lookUp(id);
      return found;
    });
    return withDeadline(asking, acquireTimeout, () => {
      const message = `Looking up a tenant took more than ${acquireTimeout} ms.`;
      return new DbUnavailableError('acquire-timeout', message);
    });
  }

  private remember(id: string, found: DbTarget | undefined): Binding {
    if (!found) {
      this.resolved.delete(id);
      this.misses.set(id, true);
      throw new UnknownTenantError(id);
    }
    const target = readTarget(`resolveTenant(${JSON.stringify(id)})`, found);
    const expiresAt = performance.now() + this.options.tenantCache.ttl;
    const cached = this.resolved.get(id);
    if (cached && isDeepStrictEqual(cached.tenant.binding.target, target)) {
      cached.expiresAt = expiresAt;
      return cached.tenant.binding;
    }
    const tenant = this.admit(id, target);
    this.resolved.set(id, { tenant, expiresAt });
    return tenant.binding;
  }

  private admit(id: string, target: DbTarget): Tenant {
    const key = placeKey(target);
    const place = this.places.get(key) ?? { key, tenants: 0 };
    this.places.set(key, place);
    place.tenants++;
    const owner = { key: tenantKey(id), tenantId: id, sharesTables: () => place.tenants > 1 };
    return { binding: this.pools.bind(target, owner), place };
  }

  private retire(id: string, { binding, place }: Tenant): void {
    if (--place.tenants === 0) this.places.delete(place.key);
    const drained = Promise.all([this.draining.get(id), binding.close()]);
    this.draining.set(id, drained);
    void drained.then(() => this.draining.get(id) === drained && this.draining.delete(id));
  }
}
