import type { Duration } from '@keel/options';
import type { ErrorFormatter } from '@keel/platform';
import type { MaybePromise } from '@keel/promises';
import type { HttpException } from '@nestjs/common';
import type { Failure } from './failure/failure.js';

/** What `@Recover` can change. An option that is left out keeps the module's value. */
export interface RecoverOptions {
  /** Sends an unexpected error's message, stack and causes to the client. Default `false`. */
  exposeStack?: boolean | string;
  /** Writes each failure to Nest's Logger. Default `true`. */
  logging?: boolean | string;
  /** Gives a failure's entry in the log its stack. Default `true`. */
  logStack?: boolean | string;
  /** The shape of error bodies. `'problem'` is RFC 9457. Default `'nest'`, or ApiModule's envelope. */
  format?: 'nest' | 'problem' | ErrorFormatter;
  /** Turn your own errors into HttpExceptions. The first to return one wins. Default none. */
  mappers?: readonly ((error: unknown) => HttpException | undefined)[];
  /** May replace the reply to a failure. Returning nothing keeps the usual one. Default none. */
  handler?: (failure: Failure) => MaybePromise<{ status: number; body: unknown } | undefined>;
  /** Get every failure, and are not waited for. Default none. */
  reporters?: readonly ((failure: Failure) => unknown)[];
  /** How long `handler` and `format` may each take before they are skipped. Default `'1s'`. */
  callbackTimeout?: Duration;
}

/** The options of `RecoveryModule`. */
export interface RecoveryOptions extends RecoverOptions {
  /**
   * What follows an error that no handler awaits, such as one in a timer. `'drain'` lets open
   * requests finish and exits, `'continue'` keeps serving, and `'off'` leaves it to Node, which
   * exits at once. Default `'off'`.
   */
  detachedErrors?: 'off' | 'drain' | 'continue';
  /** How long `'drain'` waits for open requests and for reporters. Default `'10s'`. */
  drainTimeout?: Duration;
}
