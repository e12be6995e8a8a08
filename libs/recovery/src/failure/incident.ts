import { randomUUID } from 'node:crypto';
import { stackText, summarize, type ErrorSummary } from './error-summary.js';
import type { Failure, FailureSite } from './failure.js';
import { fingerprintOf } from './fingerprint.js';

/** One occurrence of an error, read once for the log, the reporters and the reply. */
export class Incident {
  readonly errorId: string = randomUUID();
  readonly summary: ErrorSummary;
  readonly fingerprint: string;
  private stackCache: string | undefined;
  private failureCache: Failure | undefined;

  constructor(
    private readonly error: unknown,
    readonly status: number,
    readonly origin: FailureSite,
  ) {
    this.summary = summarize(error);
    this.fingerprint = fingerprintOf(this.summary);
  }

  /** Made on demand, since most of a storm is logged without it. */
  get stack(): string {
    return (this.stackCache ??= stackText(this.summary));
  }

  /** What the app's callbacks get. They share it, so it is frozen. */
  get failure(): Failure {
    const { errorId, error, stack, status, fingerprint, origin } = this;
    this.failureCache ??= Object.freeze({ errorId, error, stack, status, fingerprint, ...origin });
    return this.failureCache;
  }
}
