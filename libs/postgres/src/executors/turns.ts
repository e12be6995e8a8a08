import { DbError } from '@keel/db-errors';

interface Waiter {
  readonly isLoan: boolean;
  resolve(): void;
  reject(error: Error): void;
}

/** Lets one caller at a time use a connection, in the order of asking. */
export class Turns {
  private readonly waiters: Waiter[] = [];
  private holder: 'statement' | 'loan' | undefined;
  private timer: NodeJS.Timeout | undefined;

  /** @param patience How long one loan may keep others waiting, since it may be waiting for them. */
  constructor(private readonly patience: number) {}

  /** Settles when it is the caller's turn, which lasts until `pass`. */
  take(purpose: 'statement' | 'loan'): Promise<void> {
    if (this.holder === undefined) {
      this.holder = purpose;
      return Promise.resolve();
    }
    return new Promise((resolve, reject) => {
      this.waiters.push({ isLoan: purpose === 'loan', resolve, reject });
      this.watch();
    });
  }

  pass(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    const next = this.waiters.shift();
    this.holder = next && (next.isLoan ? 'loan' : 'statement');
    next?.resolve();
    this.watch();
  }

  private watch(): void {
    if (this.holder !== 'loan' || this.waiters.length === 0) return;
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      const message =
        `Waited ${this.patience} ms for a transaction or a stream on the same connection to end. ` +
        'It may be waiting for this very call: make the call inside it, or after it.';
      for (const waiter of this.waiters.splice(0)) {
        waiter.reject(new DbError('connection-busy', message));
      }
    }, this.patience);
  }
}
