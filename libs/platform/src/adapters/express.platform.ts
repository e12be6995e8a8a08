import type { IncomingMessage, ServerResponse } from 'node:http';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { RequestContext } from '../http/request-context.js';
import type { Router } from '../routes/route-handler.js';
import { relyOn } from '../versions/reliance.js';
import type { BodyLimitOf } from './body-limit.js';
import { overrideExpressLimits } from './express.body-limit.js';
import { ExpressRouter } from './express.router.js';
import type { Interceptor, Platform } from './platform.js';

type Next = (error?: unknown) => void;
type Middleware = (request: IncomingMessage, response: ServerResponse, next: Next) => void;

/** The parts of an Express app that we rely on. `handle` and `stack` are not in its documentation. */
interface ExpressApp {
  (): void;
  /** The prototype of its requests. */
  readonly request: object;
  readonly router: { readonly stack: object[] };
  handle: (request: IncomingMessage, response: ServerResponse, done?: Next) => void;
  use(middleware: Middleware): void;
}

const FIRST = Symbol('first');
const SECOND = Symbol('second');

export class ExpressPlatform implements Platform {
  private readonly app: ExpressApp;

  constructor(private readonly adapter: AbstractHttpAdapter) {
    const app = (this.app = adapter.getInstance<ExpressApp>());
    relyOn('express', 'an app no longer passes its requests to handle()', () => callsHandle(app));
    relyOn('express', 'app.request has no ip or no hostname', () =>
      ['ip', 'hostname'].every((name) => name in app.request),
    );
  }

  createRouter(): Router {
    return new ExpressRouter(this.adapter);
  }

  overrideBodyLimits(limitOf: BodyLimitOf): () => void {
    return overrideExpressLimits(this.adapter, limitOf);
  }

  intercept(interceptor: Interceptor): void {
    // Every way into an Express app calls `handle`, which first swaps the prototypes of the request
    // and the response. That is most of what a small answer costs, so a stage that answers skips it.
    const handle = this.app.handle.bind(this.app);
    this.app.handle = (request, response, done) => {
      interceptor(request, response, () => {
        keepPropertiesInTable(request);
        keepPropertiesInTable(response);
        handle(request, response, done);
      });
    };
    this.useFirst((request, _response, next) => {
      const context = RequestContext.of(request);
      if (context) context.raise = next;
      next(context?.stageFailure?.error);
    });
  }

  /** An instance that was given to the adapter may have routes already, which a refusal must not reach. */
  private useFirst(middleware: Middleware): void {
    this.app.use(middleware);
    relyOn('express', 'no middleware can be put ahead of the routes that an app has', () => {
      const { stack } = this.app.router;
      const [last] = stack.slice(-1);
      stack.unshift(...stack.splice(-1));
      return last !== undefined && this.app.router.stack[0] === last;
    });
  }
}

function callsHandle(app: ExpressApp): boolean {
  const { handle } = app;
  let isCalled = false;
  app.handle = () => (isCalled = true);
  try {
    app();
  } finally {
    app.handle = handle;
  }
  return isCalled;
}

/**
 * Once its prototype is swapped, V8 gives an object a hidden class of its own for each property
 * that is added, and every access misses its cache. An object whose properties are in a hash table
 * is spared that, and deleting any property but the newest puts them there. Nothing else changes.
 */
function keepPropertiesInTable(target: object): void {
  const marked = target as Partial<Record<symbol, true>>;
  marked[FIRST] = true;
  marked[SECOND] = true;
  Reflect.deleteProperty(marked, FIRST);
  Reflect.deleteProperty(marked, SECOND);
}
