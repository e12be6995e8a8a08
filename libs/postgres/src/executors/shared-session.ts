import type { QueryResult } from 'pg';
import type { Session } from '../isolation/session.js';
import type { Statement } from '../isolation/statement.js';
import type { Executor, Loan, LoanRequest } from './executor.js';
import { Turns } from './turns.js';

/** An executor with a single session, on which its callers take turns. */
export abstract class SharedSession implements Executor {
  protected readonly turns: Turns;

  constructor(
    readonly key: string,
    patience: number,
  ) {
    this.turns = new Turns(patience);
  }

  /** @throws if it accepts no more calls. */
  abstract assertOpen(): void;

  /** Called when a caller's turn has come. */
  protected abstract session(signal: AbortSignal | undefined): Promise<Session>;

  async execute(statement: Statement): Promise<QueryResult> {
    this.assertOpen();
    await this.turns.take('statement');
    try {
      statement.signal?.throwIfAborted();
      return await (await this.session(statement.signal)).run(statement);
    } finally {
      this.turns.pass();
    }
  }

  async lend({ signal }: LoanRequest): Promise<Loan> {
    this.assertOpen();
    await this.turns.take('loan');
    try {
      return { session: await this.session(signal), release: () => this.turns.pass() };
    } catch (error) {
      this.turns.pass();
      throw error;
    }
  }

  replica(): Executor {
    return this;
  }

  primary(): Executor {
    return this;
  }
}
