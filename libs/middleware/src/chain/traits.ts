import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Middleware } from '../middleware.interface.js';

const TRAITS = Symbol.for('nest-keel.middleware-traits');

/** The libraries that a middleware can stand for. */
export type Library = 'cors' | 'recovery' | 'compression';

/** What a middleware needs from the engine besides its turn in the chain. */
export interface Traits {
  /**
   * In `use`, whether it works without a route: `always`, or only as a `fallback` for requests
   * that match none, because it does better with what the app's own middleware adds.
   */
  readonly unrouted?: 'always' | 'fallback';
  /** In `use`, runs in place of the middleware and ahead of every library, so also for a preflight. */
  readonly onArrival?: (request: IncomingMessage, response: ServerResponse) => void;
  /** The most bytes in a body at this path, or undefined to leave the limit to others. */
  readonly bodyLimit?: (path: string) => number | undefined;
  /** The options that it gives one of our libraries for its routes. */
  readonly setting?: { readonly library: Library; readonly options: object };
  /** Whether it is only as good as the client's address. */
  readonly countsByAddress?: boolean;
  /** Awaited before the app serves. */
  readonly start?: () => Promise<unknown>;
  readonly stop?: () => Promise<void>;
}

export function withTraits(traits: Traits, middleware: Middleware): Middleware {
  return Object.assign(middleware, { [TRAITS]: traits });
}

/** For what the engine applies by its traits alone. Called from other middleware, it could do nothing. */
export function routeSetting(traits: Pick<Traits, 'bodyLimit' | 'setting'>): Middleware {
  return withTraits(traits, () => {
    throw new Error(
      `${traits.setting?.library ?? 'body_limit'} is a setting of a route, so other middleware ` +
        'cannot call it. List it in @UseMiddleware() or in `use`.',
    );
  });
}

export function traitsOf(middleware: Middleware): Traits {
  return (middleware as { [TRAITS]?: Traits })[TRAITS] ?? {};
}

/**
 * Marks middleware that logs or limits, so that in `use` it also sees requests that match no route.
 * It may then run with no `route`, `body` or `user`, so it must not be what grants access.
 */
export function beforeRouting(middleware: Middleware): Middleware {
  const marked: Middleware = (context, next) => middleware(context, next);
  Object.defineProperty(marked, 'name', { value: middleware.name });
  return withTraits({ ...traitsOf(middleware), unrouted: 'always' }, marked);
}
