// A MikroORM that was given a pool by hand has one identity map in each EntityManager, whoever
// calls. That is right while every manager serves one tenant, so only a second is refused.
import { DbError } from '@keel/db-errors';
import type { CallerContext } from '@keel/postgres';
import type { DbView } from '../adapters/db-view.js';
import { hasMethods } from '../adapters/has-methods.js';
import { adoptedConnections } from '../mikro-orm/adopted-connections.js';

type Method = (this: object, ...args: unknown[]) => unknown;

/** Stands for one MikroORM. */
export interface Configuration {
  getResultCacheAdapter(): Record<(typeof CACHE_CALLS)[number], Method>;
}

interface Manager {
  readonly config: Configuration;
  getConnection(): object;
  getUnitOfWork(useContext: false): Unit;
}

interface Unit {
  readonly em: Manager;
}

const ENTRANCES = ['register', 'merge', 'persist', 'remove'];
const USES = ['getById', 'getIdentityMap', 'commit'];
const CACHE_CALLS = ['get', 'set', 'remove'] as const;

/** Watches every MikroORM, since only its first statement shows that one runs on our pool. */
export class BareIdentityMaps {
  private readonly tenants = new WeakMap<Unit, string>();
  private readonly onOurPool = new WeakSet<Configuration>();
  private readonly mixed = new WeakSet<Configuration>();

  private constructor(private readonly contexts: ReadonlySet<WeakRef<CallerContext>>) {}

  /** Undefined if the class is not as in MikroORM 6. */
  static watch(
    prototype: object,
    contexts: ReadonlySet<WeakRef<CallerContext>>,
  ): BareIdentityMaps | undefined {
    const names = [...ENTRANCES, ...USES, 'clear'];
    if (!hasMethods(prototype, ...names)) return undefined;
    const maps = new BareIdentityMaps(contexts);
    for (const name of names) {
      const method = Reflect.get(prototype, name) as Method;
      Reflect.set(prototype, name, function (this: Unit, ...args: unknown[]): unknown {
        if (name === 'clear') maps.tenants.delete(this);
        else if (ENTRANCES.includes(name)) maps.enter(this, args[0]);
        else maps.check(this);
        return method.apply(this, args);
      });
    }
    return maps;
  }

  /** Call it before each statement that this MikroORM sends through the pool of `view`. */
  admit(config: Configuration, view: DbView): void {
    if (this.mixed.has(config)) throw secondTenant();
    if (this.onOurPool.has(config)) return;
    this.onOurPool.add(config);
    const cache = config.getResultCacheAdapter();
    for (const name of CACHE_CALLS) {
      const call = cache[name];
      cache[name] = (key, ...rest) => call.call(cache, view.cacheKey(String(key)), ...rest);
    }
  }

  private enter(unit: Unit, entity: unknown): void {
    const home = (Object(entity) as { __helper?: { __em?: Manager } }).__helper?.__em;
    if (home) this.check(home.getUnitOfWork(false));
    this.check(unit);
    if (this.tenants.has(unit) || adoptedConnections.has(unit.em.getConnection())) return;
    const tenant = this.currentTenant();
    if (tenant !== undefined) this.tenants.set(unit, tenant);
  }

  private check(unit: Unit): void {
    const tenant = this.tenants.get(unit);
    if (tenant === undefined || tenant === this.currentTenant()) return;
    if (this.onOurPool.has(unit.em.config)) throw secondTenant();
    this.mixed.add(unit.em.config);
  }

  private currentTenant(): string | undefined {
    for (const context of this.contexts) {
      const tenant = context.deref()?.current.tenant;
      if (tenant !== undefined) return tenant;
    }
    return undefined;
  }
}

function secondTenant(): DbError {
  return new DbError(
    'unsupported-orm',
    'An EntityManager or an entity of one tenant was used outside that tenant, and on a plain ' +
      'asPgPool() MikroORM would mix them up. Use tenantMikroOrm from ' +
      'nest-keel/dbpool-manager/mikro-orm, or em.fork() for each tenant.',
  );
}
