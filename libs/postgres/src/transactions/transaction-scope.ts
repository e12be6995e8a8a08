import { Route, type CallSite, type Executor } from '../executors/executor.js';
import { Branch, type BranchScope } from './branch.js';
import type { TransactionOptions } from './transaction-options.js';

export interface ScopeHost {
  /** How long a nested transaction may keep its siblings waiting. */
  readonly acquireTimeout: number;
  logError(message: string, error: unknown): void;
}

/** One run of `transaction()` or of a `@Transactional` method, over every Db that it covers. */
export class TransactionScope implements BranchScope {
  state: BranchScope['state'] = 'open';
  /** The `@Transactional` whose handler this scope was opened for and has yet to enter. */
  awaitedHandler: object | undefined;
  private readonly branches = new Map<string, Branch>();
  private readonly undoHooks: (() => void)[] = [];
  private ending: Promise<void> | undefined;
  private hasCommittedAny = false;

  constructor(
    private readonly host: ScopeHost,
    readonly outer: TransactionScope | undefined,
    readonly options: TransactionOptions,
    readonly covers: (key: string) => boolean,
    readonly origin: CallSite,
  ) {}

  /** A savepoint cannot be retried: the snapshot that failed is the outer transaction's. */
  get canRunAgain(): boolean {
    return !this.hasCommittedAny && ![...this.branches.values()].some((each) => each.savepoint);
  }

  branchOn(base: Executor): Branch {
    const branch = new Branch(this, base, this.host.acquireTimeout);
    this.branches.set(base.key, branch);
    return branch;
  }

  branchFor(source: Executor): Branch {
    const known = this.branches.get(source.key);
    if (known) return known;
    // Its first call may come through replica(), and a later one may write.
    const primary = source.primary();
    return this.branchOn(this.options.independent ? primary : joinScope(this.outer, primary));
  }

  /** Commits unless it has ended already, and gives the outcome of whichever ending came first. */
  commit(): Promise<void> {
    return (this.ending ??= this.commitAll());
  }

  /** Rolls back unless it has ended already. Never rejects. */
  async rollback(): Promise<void> {
    await (this.ending ??= this.rollbackAll()).catch(() => undefined);
  }

  /** For undoing what was done in memory. The hook that was added last runs first. */
  afterRollback(hook: () => void): void {
    this.undoHooks.unshift(hook);
  }

  async whenNotCommitting(): Promise<void> {
    if (this.state === 'committing') await this.ending?.catch(() => undefined);
    await this.outer?.whenNotCommitting();
  }

  private async commitAll(): Promise<void> {
    this.state = 'committing';
    const branches = [...this.branches.values()];
    try {
      // Whatever can be known to fail does so before the first pool commits.
      if (branches.length > 1) for (const branch of branches) await branch.prepare();
      for (const branch of branches) {
        await branch.commit();
        this.hasCommittedAny = true;
      }
    } catch (error) {
      await this.rollbackAll();
      throw error;
    }
    this.state = 'committed';
    for (const { hooks, parent } of branches) {
      if (parent) parent.hooks.push(...hooks);
      else for (const hook of hooks) await this.runHook(hook);
    }
  }

  /** The transaction is saved by now, so a hook's failure must not look like its failure. */
  private async runHook(hook: () => unknown): Promise<void> {
    try {
      await hook();
    } catch (error) {
      this.host.logError('An afterCommit hook failed. The transaction was committed.', error);
    }
  }

  private async rollbackAll(): Promise<void> {
    this.state = 'rolled-back';
    await Promise.all([...this.branches.values()].map((branch) => branch.rollback()));
    for (const hook of this.undoHooks.splice(0)) {
      try {
        hook();
      } catch (error) {
        this.host.logError('The memory of a rolled-back transaction could not be undone.', error);
      }
    }
  }
}

/**
 * Where a call for `source` goes from inside `scope`. Work that outlives a commit, such as a
 * streamed reply, carries on outside. Work that outlives a rollback is refused, or half of a
 * failed operation would be saved.
 */
export function joinScope(scope: TransactionScope | undefined, source: Executor): Executor {
  if (!scope) return source;
  if (scope.state === 'committed' || !scope.covers(source.key)) {
    return joinScope(scope.outer, source);
  }
  if (scope.state !== 'committing') return scope.branchFor(source);
  return new Route(source.key, () =>
    scope.whenNotCommitting().then(() => joinScope(scope, source)),
  );
}
