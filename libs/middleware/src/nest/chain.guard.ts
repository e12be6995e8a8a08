import { AsyncResource } from 'node:async_hooks';
import { declaredPathOf, GlobalEnhancers, nodeRequest, nodeResponse } from '@keel/platform';
import { Injectable, type CanActivate, type ExecutionContext } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { Exchange } from '../chain/exchange.js';
import { runChain } from '../chain/run-chain.js';
import type { MiddlewareRequest } from '../middleware.interface.js';
import { MiddlewarePlanner } from './middleware.planner.js';
import { reportLateError } from './report-late-error.js';

/** Runs the middleware of the handler that Nest chose. As a guard, no URL can go around it. */
@Injectable()
export class ChainGuard implements CanActivate {
  constructor(
    private readonly planner: MiddlewarePlanner,
    private readonly host: HttpAdapterHost,
    enhancers: GlobalEnhancers,
  ) {
    enhancers.putFirst('middleware-guard', this);
  }

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    if (context.getType() !== 'http') return true;
    const controller = context.getClass();
    const handler = context.getHandler();
    const { steps } = this.planner.planFor(controller, handler);
    if (steps.length === 0) return true;

    const [request, response] = context.getArgs<[MiddlewareRequest, object]>();
    const raw = nodeRequest(request);
    const exchange =
      Exchange.of(raw) ?? new Exchange(raw, nodeResponse(response), this.host.httpAdapter);
    exchange.request = request;
    exchange.adapterResponse = response;
    exchange.route = { controller, handler, path: declaredPathOf(request) };

    const remaining = steps.filter((step) => !exchange.earlySteps.includes(step));
    if (remaining.length === 0) return true;
    // When middleware replies, this never settles: Nest would answer a second time if it did.
    return new Promise((resolve, reject) => {
      exchange.unwinding = runChain(remaining, exchange, {
        proceed: () => {
          exchange.scope = new AsyncResource('nest-keel:middleware');
          resolve(true);
          return exchange.over;
        },
        fail: reject,
        report: reportLateError,
      });
    });
  }
}
