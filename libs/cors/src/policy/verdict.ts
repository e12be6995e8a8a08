import type { IncomingMessage } from 'node:http';
import { isThenable, type MaybePromise } from '@keel/promises';

export interface Header {
  /** Node looks a header up by this form, and is slow to make it. */
  readonly name: Lowercase<string>;
  readonly value: string;
}

export interface Grant {
  readonly allowed: true;
  /** The policy that decided, for messages. */
  readonly policy: string;
  /** The value of Access-Control-Allow-Origin. */
  readonly allowOrigin: string;
  /** The other CORS headers. */
  readonly headers: readonly Header[];
}

/** Why a request was refused. */
export type CorsRefusalReason =
  | 'no-policy'
  | 'origin'
  | 'malformed-origin'
  | 'null-origin'
  | 'callback-failed'
  | 'resolver-failed'
  | 'method'
  | 'header'
  | 'malformed-preflight'
  | 'private-network'
  | 'credentials';

export interface Refusal {
  readonly allowed: false;
  readonly policy: string;
  readonly reason: CorsRefusalReason;
  /** The origin, method or header at fault. */
  readonly subject?: string;
  /** The option that decides on origins, where the reason lies there. */
  readonly option?: 'origin' | 'allowOrigin';
  /** Whether it is `@NoCors` that leaves the route with no policy. */
  readonly isOptOut?: boolean;
  /** What the app's callback threw. */
  readonly error?: unknown;
}

export type Verdict = Grant | Refusal;

/** What governs a request: a policy, or the lack of one. */
export interface Rules {
  /** Whether two origins can get different answers. */
  readonly variesByOrigin: boolean;
  /** The status for an allowed preflight. */
  readonly successStatus: number;
  readonly continuesPreflight: boolean;
  /** Judges a request that is not a preflight. */
  judge(request: IncomingMessage): MaybePromise<Verdict>;
  /** @param isNarrow Grants only what was asked for, not all that the policy would allow. */
  judgePreflight(request: IncomingMessage, isNarrow: boolean): MaybePromise<Verdict>;
}

/** Rules that allow nothing. */
export function refuseAll(refusal: Omit<Refusal, 'allowed'>): Rules {
  const judge = (): Refusal => ({ allowed: false, ...refusal });
  return {
    variesByOrigin: false,
    successStatus: 204,
    continuesPreflight: false,
    judge,
    judgePreflight: judge,
  };
}

/** As `then`, but stays synchronous when the value is, as it is unless a callback is not. */
export function andThen<T, U>(
  value: MaybePromise<T>,
  next: (value: T) => MaybePromise<U>,
): MaybePromise<U> {
  return isThenable(value) ? value.then(next) : next(value);
}

/** Runs the app's own code, and turns a throw or a rejection into `onError`'s result. */
export function attempt<T, U>(
  run: () => T | PromiseLike<T>,
  onValue: (value: T) => U,
  onError: (error: unknown) => U,
): MaybePromise<U> {
  try {
    const value = run();
    return isThenable(value) ? Promise.resolve(value).then(onValue).catch(onError) : onValue(value);
  } catch (error) {
    return onError(error);
  }
}
