import { isThenable, type MaybePromise } from '@keel/promises';
import type { QueryResult } from 'pg';
import type { Session } from '../isolation/session.js';
import type { Statement } from '../isolation/statement.js';

/** The sole use of a session, until `release`. */
export interface Loan {
  readonly session: Session;
  release(): void;
}

export interface LoanRequest {
  /** Whether the session may outlive one transaction. */
  readonly isHeld: boolean;
  /** Where the caller asked, in case it never lets go. */
  readonly origin: CallSite;
  readonly signal?: AbortSignal | undefined;
}

export interface CallSite {
  readonly stack?: string;
}

/** Something that has connections. */
export interface Lender {
  execute(statement: Statement): Promise<QueryResult>;
  lend(request: LoanRequest): Promise<Loan>;
}

/** Where a Db's call goes: to a pool, to a held connection or into a transaction. */
export interface Executor extends Lender {
  /** Whose data it reaches, such as `tenant:acme`. A transaction is joined by key. */
  readonly key: string;
  replica(): Executor;
  /** Undoes `replica`. */
  primary(): Executor;
}

/** V8 formats the stack only if it is read. */
export function callSite(): CallSite {
  const site = {};
  Error.captureStackTrace(site, callSite);
  return site;
}

/** An executor that finds its lender at each call, so it follows a target that is repointed. */
export class Route implements Executor {
  constructor(
    readonly key: string,
    private readonly find: () => MaybePromise<Lender & { replica(): Lender }>,
    private readonly wantsReplica: boolean = false,
  ) {}

  execute(statement: Statement): Promise<QueryResult> {
    return this.withLender((lender) => lender.execute(statement));
  }

  lend(request: LoanRequest): Promise<Loan> {
    return this.withLender((lender) => lender.lend(request));
  }

  replica(): Executor {
    return new Route(this.key, this.find, true);
  }

  primary(): Executor {
    return this.wantsReplica ? new Route(this.key, this.find) : this;
  }

  private withLender<T>(use: (lender: Lender) => Promise<T>): Promise<T> {
    const found = this.find();
    if (!isThenable(found)) return use(this.wantsReplica ? found.replica() : found);
    return found.then((lender) => use(this.wantsReplica ? lender.replica() : lender));
  }
}
