import type { TransactionScope } from '@keel/postgres';
import type { EntityManager, ForkOptions } from '@mikro-orm/postgresql';
import type { DbView } from '../adapters/db-view.js';
import { checkpoint } from './checkpoint.js';

/** Stands for the owner where no tenant is current. No Db has this key. */
export const NOBODY = '';

interface Heritage {
  /** Whose entities it holds. The first tenant to use it becomes that. */
  owner: string | undefined;
  /** The managers that take its place for other tenants, the oldest first. */
  readonly siblings: Map<string, EntityManager>;
}

interface Standing extends Heritage {
  readonly useContext: boolean;
  /** Our transactions that it has worked in. */
  readonly scopes: WeakSet<TransactionScope>;
  isBuilt: boolean;
}

/** Gives each EntityManager one owner, and finds the one that serves the caller. */
export class Managers {
  private readonly standings = new WeakMap<object, Standing>();
  /** For the manager that `fork` is about to construct. */
  private heritage: Heritage | undefined;

  constructor(readonly view: DbView) {}

  add(manager: EntityManager, useContext: boolean): void {
    const { heritage } = this;
    const { owner, siblings = new Map<string, EntityManager>() } = { ...heritage };
    this.heritage = undefined;
    const scopes = new WeakSet<TransactionScope>();
    this.standings.set(manager, { owner, siblings, useContext, scopes, isBuilt: !heritage });
  }

  /** False while MikroORM is still constructing or forking it. */
  isBuilt(manager: EntityManager): boolean {
    return this.standings.get(manager)?.isBuilt === true;
  }

  ownerOf(manager: object | undefined): string | undefined {
    return manager && this.standings.get(manager)?.owner;
  }

  /** A fork that starts with its parent's entities or transaction is its parent's tenant's too. */
  fork(parent: EntityManager, options: ForkOptions, build: () => EntityManager): EntityManager {
    const old = this.standings.get(parent);
    const continues = options.clear === false || options.keepTransactionContext === true;
    this.heritage = {
      owner: continues ? (old?.owner ?? this.view.key) : undefined,
      siblings: options.clear === false && old?.owner ? old.siblings : new Map<string, never>(),
    };
    try {
      const fork = build();
      Object.assign(this.standings.get(fork) ?? {}, { isBuilt: true });
      return fork;
    } finally {
      this.heritage = undefined;
    }
  }

  /** `manager` itself, or its sibling if it holds another tenant's entities. */
  serving(manager: EntityManager): EntityManager {
    const standing = this.standings.get(manager);
    const { key } = this.view;
    if (!standing || (standing.owner ?? key) === undefined) return manager;
    if (standing.owner === undefined) {
      standing.owner = key;
      standing.siblings.set(key ?? NOBODY, manager);
    }
    const serving = standing.owner === key ? manager : this.sibling(manager, standing, key);
    this.joinScopes(serving, key);
    return serving;
  }

  private sibling(
    manager: EntityManager,
    { siblings }: Standing,
    owner: string = NOBODY,
  ): EntityManager {
    let sibling = siblings.get(owner);
    if (!sibling) {
      // Filters set with no tenant are for all. A transaction's fork has listeners of its own.
      const [oldest = manager] = siblings.values();
      const model = siblings.get(NOBODY) ?? oldest;
      const useContext = this.standings.get(model)?.useContext;
      sibling = model.fork({ useContext, disableContextResolution: true });
      Object.assign(this.standings.get(sibling) ?? {}, { owner, siblings });
      siblings.set(owner, sibling);
    }
    return sibling;
  }

  /** Takes a checkpoint when one of our transactions first uses the manager. */
  private joinScopes(manager: EntityManager, key: string | undefined): void {
    const scopes = this.standings.get(manager)?.scopes;
    if (!scopes || key === undefined) return;
    const { caller, db } = this.view;
    for (let { scope } = caller; scope; scope = scope.outer) {
      if (scopes.has(scope) || scope.state !== 'open' || !scope.covers(key)) continue;
      scopes.add(scope);
      const undo = checkpoint(manager);
      scope.afterRollback(() => db.context.run(caller, undo));
    }
  }
}
