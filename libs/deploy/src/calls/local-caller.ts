import { HttpException, Inject, Injectable } from '@nestjs/common';
import { invoke, serviceFacade, type Call, type Reach } from '../services/service-facade.js';
import type { ServiceRoute, ServiceRouter } from '../services/service-router.js';
import { SERVER_PLAN, type ServerPlan } from '../topology/server-plan.js';
import { CallBoundary } from './call-boundary.js';
import { CallRequestBuilder } from './call-request.js';
import { ForwardedHeaders, forwardedNames, type HeaderSource } from './forwarded-headers.js';

/** Calls published services of this process as if they were in another. */
@Injectable()
export class LocalCaller {
  constructor(
    @Inject(SERVER_PLAN) private readonly plan: ServerPlan,
    @Inject(CallBoundary) private readonly boundary: CallBoundary,
    private readonly forwarded: ForwardedHeaders,
  ) {}

  facade(router: ServiceRouter, reach: Reach): object {
    return serviceFacade(router, (route) => this.callOf(route, router, reach));
  }

  private callOf(route: ServiceRoute, router: ServiceRouter, reach: Reach): Call {
    const { boundary } = this;
    const label = `${router.service}.${route.method}`;
    const builder = new CallRequestBuilder(route, router);
    const forwarded = this.headersReadBy(route);
    // Over HTTP its reply has no body.
    const isHead = route.verb === 'HEAD';
    return async (argument) => {
      const { params, query, body, headers: own } = builder.build(argument);
      const headers = Object.assign(forwarded(), own);
      try {
        const input = await route.input?.bind({ params, query, headers, body }, { typed: true });
        const result = boundary.result(await invoke(await reach(), route.method, input));
        return isHead ? undefined : result;
      } catch (error) {
        const cause = error instanceof HttpException ? error.cause : error;
        const record = boundary.failure(label, error);
        if (isHead) throw boundary.errors.ofStatus(record.status, undefined);
        throw boundary.errors.rebuild(record, cause);
      }
    };
  }

  /** A DTO that reads a forwarded header would get it in a remote call, so it gets it here. */
  private headersReadBy({ input }: ServiceRoute): HeaderSource {
    const { calls } = this.plan;
    const names = forwardedNames(calls, true).filter((header) =>
      input?.fields.some(({ source, name }) => source === 'header' && name === header),
    );
    return this.forwarded.source(names, calls);
  }
}
