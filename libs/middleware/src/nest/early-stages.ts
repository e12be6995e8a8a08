import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  AdapterSetup,
  originalUrlOf,
  pathOf,
  RequestContext,
  RequestHook,
  RouteTable,
  type Stage,
} from '@keel/platform';
import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { compressionMiddleware } from 'nest-keel/compression';
import { BodyMeter } from '../chain/body-meter.js';
import { Exchange } from '../chain/exchange.js';
import { settingIn, type Plan, type RoutePlan } from '../chain/plan.js';
import { runChain } from '../chain/run-chain.js';
import { MiddlewarePlanner } from './middleware.planner.js';
import { reportLateError } from './report-late-error.js';

/** What happens before the body parser and the router: ids, body limits, logs and rate limits. */
@Injectable()
export class EarlyStages implements OnApplicationBootstrap {
  private checkBodyLimits: (() => unknown) | undefined;

  constructor(
    private readonly hook: RequestHook,
    private readonly table: RouteTable,
    private readonly planner: MiddlewarePlanner,
    private readonly host: HttpAdapterHost,
    setup: AdapterSetup,
  ) {
    setup.add((_adapter, platform) => {
      this.checkBodyLimits = platform.overrideBodyLimits(
        (request) => Exchange.of(request)?.bodyMeter,
      );
    });
  }

  async onApplicationBootstrap(): Promise<void> {
    this.addStages();
    if (this.planner.plan.limitsBodies) await this.checkBodyLimits?.();
  }

  private addStages(): void {
    const { plan } = this.planner;
    const arrivals = plan.used.flatMap(({ traits }) => traits.onArrival ?? []);
    if (arrivals.length > 0) {
      this.hook.use('context', (request, response, next) => {
        for (const onArrival of arrivals) onArrival(request, response);
        next();
      });
    }

    if (plan.used.length === 0 && !plan.needsMatch) return;
    const stage: Stage = (request, response, next) => this.run(plan, request, response, next);
    const compression = settingIn(plan.used, 'compression');
    const compress = compression && compressionMiddleware(compression);
    this.hook.use(
      'middleware',
      compress
        ? (request, response, next) =>
            compress(request, response, () => stage(request, response, next))
        : stage,
    );
  }

  private run(
    plan: Plan,
    request: IncomingMessage,
    response: ServerResponse,
    next: (error?: unknown) => void,
  ): void {
    const route = plan.needsMatch ? this.table.match(request) : undefined;
    const steps = route ? plan.leading : plan.unrouted;
    const limit = bodyLimitOf(plan.of(route), request);
    if (steps.length === 0 && limit === undefined) {
      next();
      return;
    }

    const exchange = new Exchange(request, response, this.host.httpAdapter);
    exchange.earlySteps = steps;
    if (limit !== undefined) exchange.bodyMeter = new BodyMeter(request, limit);
    void runChain(steps, exchange, {
      proceed: async () => {
        const refusal = exchange.bodyMeter?.refusal();
        exchange.error = RequestContext.of(request)?.stageFailure?.error ?? refusal;
        next(refusal);
        await exchange.over;
        await exchange.unwinding;
      },
      // To an adapter, undefined, false or "route" would mean that the request may go on.
      fail: (error) => next(Object(error) === error ? error : new Error(String(error))),
      report: reportLateError,
    });
  }
}

function bodyLimitOf({ bodyLimits }: RoutePlan, request: IncomingMessage): number | undefined {
  for (const limitAt of bodyLimits) {
    const limit = limitAt(pathOf(originalUrlOf(request)));
    if (limit !== undefined) return limit;
  }
  return undefined;
}
