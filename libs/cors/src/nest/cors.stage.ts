import type { IncomingMessage, ServerResponse } from 'node:http';
import { RequestHook } from '@keel/platform';
import { isThenable, type MaybePromise } from '@keel/promises';
import { Injectable } from '@nestjs/common';
import { CorsResponder } from '../http/cors.responder.js';
import { isPreflight } from '../http/request-kind.js';
import { andThen } from '../policy/verdict.js';
import { CorsJudge, type Ruling } from './cors.judge.js';
import { RoutePolicies } from './route-policies.js';

type Next = (error?: unknown) => void;

type Judged = IncomingMessage & Partial<Record<symbol, Ruling>>;

/** Meets every request ahead of the adapter. */
@Injectable()
export class CorsStage {
  // A ruling rides on its request, since a WeakMap would keep the garbage collector busy. Each app
  // has its own key, as one may be mounted in another.
  private readonly key = Symbol('CORS ruling');

  constructor(
    hook: RequestHook,
    private readonly routes: RoutePolicies,
    private readonly judge: CorsJudge,
    private readonly responder: CorsResponder,
  ) {
    hook.use('cors', (request, response, next) => {
      const done = isPreflight(request)
        ? this.onPreflight(request, response, next)
        : this.onActual(request, response, next);
      if (isThenable(done)) done.then(undefined, next);
    });
  }

  /** The ruling on a request that has an Origin, so that guards don't ask the app's code again. */
  rulingOn(request: IncomingMessage): Ruling | undefined {
    return (request as Judged)[this.key];
  }

  private onActual(
    request: IncomingMessage,
    response: ServerResponse,
    next: Next,
  ): MaybePromise<void> {
    return andThen(this.judge.actual(request, this.routes.ofRequest(request)), (ruling) => {
      if (ruling.rules) {
        if (request.headers.origin !== undefined) (request as Judged)[this.key] = ruling;
        const varies = this.judge.variesByOrigin(ruling);
        this.responder.decorate(request, response, ruling.verdict, varies);
      }
      next();
    });
  }

  private onPreflight(
    request: IncomingMessage,
    response: ServerResponse,
    next: Next,
  ): MaybePromise<void> {
    return andThen(this.judge.preflight(request, this.routes.ofPreflight(request)), (ruling) => {
      const { rules, verdict } = ruling;
      if (!rules) {
        next();
      } else if (
        verdict.allowed &&
        rules.continuesPreflight &&
        this.routes.hasOptionsHandler(request)
      ) {
        (request as Judged)[this.key] = ruling;
        this.responder.continuePreflight(response, verdict);
        next();
      } else {
        this.responder.answerPreflight(request, response, verdict, rules.successStatus);
      }
    });
  }
}
