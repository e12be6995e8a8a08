import { DbError } from '@keel/db-errors';
import type { Session } from '../isolation/session.js';
import { privateKey } from '../targets/keys.js';
import type { Loan } from './executor.js';
import { SharedSession } from './shared-session.js';

/** A connection that a caller keeps until it says otherwise. */
export class HeldConnection extends SharedSession {
  private released: Promise<void> | undefined;

  constructor(
    private readonly loan: Loan,
    patience: number,
  ) {
    super(privateKey(), patience);
  }

  get isBehindPooler(): boolean {
    return this.loan.session.isBehindPooler;
  }

  assertOpen(): void {
    if (!this.released) return;
    throw new DbError('connection-released', 'This connection was released. Acquire another.');
  }

  /** Gives the connection back once the calls already made have had their turns. */
  release(): Promise<void> {
    return (this.released ??= this.turns
      .take('statement')
      .catch((error: unknown) => this.loan.session.destroy(error as Error))
      .then(() => this.loan.release()));
  }

  protected session(): Promise<Session> {
    return Promise.resolve(this.loan.session);
  }
}
