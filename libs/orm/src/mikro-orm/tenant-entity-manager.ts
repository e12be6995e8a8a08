import { relyOn } from '@keel/platform';
import { EntityManager, type ForkOptions, type Options } from '@mikro-orm/postgresql';
import { foreignEntity } from '../adapters/foreign-entity.js';
import { hasMethods } from '../adapters/has-methods.js';
import { assertOwnEntity, guardUnitOfWork } from './foreign-entities.js';
import type { Managers } from './managers.js';

/** The members that are overridden, without the generics that only their callers need. */
interface Overridden {
  getContext(validate?: boolean): EntityManager;
  fork(options?: ForkOptions): EntityManager;
  flush(): Promise<void>;
  isInTransaction(): boolean;
  getDataLoader(type: string): Promise<unknown>;
}

type ManagerClass = NonNullable<Options['entityManager']>;
type Arguments = [config: unknown, driver: unknown, metadata: unknown, useContext?: boolean];

type Method = (this: Overridden, ...args: unknown[]) => Promise<unknown>;

/** Those that take entities and query at once. A reference loads itself through `findOne`. */
const QUERYING = [
  'populate',
  'findOne',
  'refresh',
  'lock',
  'insert',
  'insertMany',
  'upsert',
  'upsertMany',
] as const;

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
  relyOn('@mikro-orm/core', 'its EntityManager has other methods', () =>
    hasMethods(Base.prototype, 'getContext', 'getUnitOfWork', ...QUERYING),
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
      const isBarred = (manager.global as boolean) && !manager.config.get('allowGlobalContext');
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

    // Locks need it, and a flush then begins no transaction for which its hooks' queries would wait.
    override isInTransaction(): boolean {
      return super.isInTransaction() || managers.view.isInTransaction;
    }

    override async getDataLoader(type: string): Promise<unknown> {
      // Counts are asked of any manager. The others only of the one that holds the entity.
      if (type !== 'count') assertCallerOwns(managers, asManager(this));
      return await super.getDataLoader(type);
    }
  }
  guardArguments(managers, TenantEntityManager.prototype);
  return TenantEntityManager as unknown as ManagerClass;
}

function asManager(manager: Overridden): EntityManager {
  return manager as unknown as EntityManager;
}

function guardArguments(managers: Managers, prototype: Overridden): void {
  const methods = prototype as unknown as Record<(typeof QUERYING)[number], Method>;
  for (const name of QUERYING) {
    const method = methods[name];
    methods[name] = async function (...args) {
      const manager = this.getContext(false);
      for (const given of args.flat()) assertOwnEntity(managers, manager, given);
      return await method.apply(this, args);
    };
  }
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
  if (managers.serving(manager) !== manager) throw foreignEntity('This relation');
}
