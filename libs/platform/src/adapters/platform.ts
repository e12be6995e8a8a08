import type { IncomingMessage, ServerResponse } from 'node:http';
import type { MaybePromise } from '@keel/promises';
import type { Router } from '../routes/route-handler.js';
import type { BodyLimitOf } from './body-limit.js';

/** Sees a request first, and calls `proceed` to hand it to the adapter. */
export type Interceptor = (
  request: IncomingMessage,
  response: ServerResponse,
  proceed: () => void,
) => void;

/** What differs between the HTTP adapters. */
export interface Platform {
  /** Puts `interceptor` ahead of all else, and raises its stages' failures inside the adapter. */
  intercept(interceptor: Interceptor): void;
  /** Call it before any route is registered. */
  createRouter(): Router;
  /**
   * Makes the body parsers that Nest sets up take a request's own limit, higher or lower, in place
   * of theirs. Call it before the app is set up.
   * @returns The check that this took effect, for an app that turns out to have such limits.
   */
  overrideBodyLimits(limitOf: BodyLimitOf): () => MaybePromise<void>;
}
