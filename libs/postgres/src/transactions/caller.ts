import type { TransactionScope } from './transaction-scope.js';

/** What a call inherits from the code around it. Copy it with a spread: it may hold more. */
export interface Caller {
  readonly tenant: string | undefined;
  readonly scope: TransactionScope | undefined;
}

/** Carries the caller through asynchronous work. */
export interface CallerContext {
  readonly current: Caller;
  run<T>(caller: Caller, work: () => T): T;
  /** As `run`, and awaits the result in there. */
  within<T>(caller: Caller, work: () => T | PromiseLike<T>): Promise<T>;
  /** Tells it that the caller is using a tenant that it has named itself. */
  noteUseOf(tenant: string): void;
}
