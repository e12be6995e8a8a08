import { relyOn } from '@keel/platform';
import { EntityManager, type ForkOptions, type Options } from '@mikro-orm/postgresql';
import { hasMethods } from '../adapters/has-methods.js';
import { assertOwnEntity, foreign, guardUnitOfWork } from './foreign-entities.js';
import type { Managers } from './managers.js';

/** The members that are overridden, without the generics that only their callers need. */
interface Overridden {
  getContext(validate?: boolean): EntityManager;
  fork(options?: ForkOptions): EntityManager;
  flush(): Promise<void>;
  populate(entities: unknown, ...rest: unknown[]): Promise<unknown>;
  findOne(name: unknown, where: unknown, ...rest: unknown[]): Promise<unknown>;
  refresh(entity: unknown, ...rest: unknown[]): Promise<unknown>;
  lock(entity: unknown, ...rest: unknown[]): Promise<unknown>;
  getDataLoader(type: string): Promise<unknown>;
}

type ManagerClass = NonNullable<Options['entityManager']>;
type Arguments = [config: unknown, driver: unknown, metadata: unknown, useContext?: boolean];

/** MikroORM 6 keeps its data loaders in fields, and 7 has `getDataLoader`. */
const LOADERS = ['refLoader', 'colLoader', 'colLoaderMtoN'];

/**
 * An EntityManager that hands each call to one that holds only the caller's tenant's entities.
 * MikroORM asks `getContext` for the manager to use, in every method that keeps or finds any.
 */
export function tenantEntityManager(
  given: ManagerClass | undefined,
  managers: Managers,
): ManagerClass {
  const Base = (given ?? EntityManager) as unknown as new (...args: Arguments) => Overridden;
  relyOn('@mikro-orm/core', 'its EntityManager has no getContext', () =>
    hasMethods(Base.prototype, 'getContext', 'getUnitOfWork'),
  );

  class TenantEntityManager extends Base {
    constructor(...args: Arguments) {
      super(...args);
      managers.add(asManager(this), args[3] ?? true);
      guardUnitOfWork(managers, asManager(this));
      guardLoaders(managers, asManager(this));
    }

    override getContext(validate?: boolean): EntityManager {
      if (!managers.isBuilt(asManager(this))) return asManager(this);
      const manager = super.getContext(validate);
      const isBarred = manager.global && !manager.config.get('allowGlobalContext');
      return isBarred ? manager : managers.serving(manager);
    }

    override fork(options: ForkOptions = {}): EntityManager {
      const parent = options.disableContextResolution ? asManager(this) : this.getContext(false);
      return managers.fork(parent, options, () => super.fork(options));
    }

    // With no tenant it would find nothing to write, and report success.
    override async flush(): Promise<void> {
      managers.view.requireKey();
      await super.flush();
    }

    override async populate(entities: unknown, ...rest: unknown[]): Promise<unknown> {
      const manager = this.getContext();
      const isList = Symbol.iterator in Object(entities);
      for (const entity of isList ? (entities as Iterable<unknown>) : [entities]) {
        assertOwnEntity(managers, manager, entity);
      }
      return await super.populate(entities, ...rest);
    }

    // A reference loads itself by passing its entity as the condition.
    override async findOne(name: unknown, where: unknown, ...rest: unknown[]): Promise<unknown> {
      assertOwnEntity(managers, this.getContext(false), where);
      return await super.findOne(name, where, ...rest);
    }

    override async refresh(entity: unknown, ...rest: unknown[]): Promise<unknown> {
      assertOwnEntity(managers, this.getContext(false), entity);
      return await super.refresh(entity, ...rest);
    }

    override async lock(entity: unknown, ...rest: unknown[]): Promise<unknown> {
      assertOwnEntity(managers, this.getContext(false), entity);
      return await super.lock(entity, ...rest);
    }

    override async getDataLoader(type: string): Promise<unknown> {
      // Counts are asked of any manager. The others only of the one that holds the entity.
      if (type !== 'count') assertCallerOwns(managers, asManager(this));
      return await super.getDataLoader(type);
    }
  }
  return TenantEntityManager as unknown as ManagerClass;
}

function asManager(manager: Overridden): EntityManager {
  return manager as unknown as EntityManager;
}

/** A batch runs as its first caller, so all its callers must be one tenant. */
function guardLoaders(managers: Managers, manager: EntityManager): void {
  const fields = manager as unknown as Partial<Record<string, { load(key: unknown): unknown }>>;
  for (const name of LOADERS) {
    const loader = fields[name];
    if (!loader) continue;
    const load = loader.load.bind(loader);
    const guarded = (key: unknown): unknown => {
      assertCallerOwns(managers, manager);
      return load(key);
    };
    loader.load = guarded;
  }
}

function assertCallerOwns(managers: Managers, manager: EntityManager): void {
  if (managers.serving(manager) !== manager) throw foreign('This relation');
}
