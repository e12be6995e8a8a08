import type { IncomingMessage } from 'node:http';
import { nodeRequest, nodeResponse } from '@keel/platform';
import type { MaybePromise } from '@keel/promises';
import { ForbiddenException, Injectable, type ExecutionContext } from '@nestjs/common';
import { CorsReporter } from '../http/cors.reporter.js';
import { CorsResponder } from '../http/cors.responder.js';
import { isCrossOrigin, isPreflight, type Address } from '../http/request-kind.js';
import { describeRefusal } from '../policy/explanation.js';
import { andThen, type Grant, type Verdict } from '../policy/verdict.js';
import { CorsJudge } from './cors.judge.js';
import { CorsStage } from './cors.stage.js';
import { RoutePolicies } from './route-policies.js';

/** The work of the two guards. A refusal is a ForbiddenException. */
@Injectable()
export class CorsEnforcer {
  constructor(
    private readonly stage: CorsStage,
    private readonly routes: RoutePolicies,
    private readonly judge: CorsJudge,
    private readonly responder: CorsResponder,
    private readonly reporter: CorsReporter,
  ) {}

  admitOrigin(context: ExecutionContext): MaybePromise<boolean> {
    const wrapper = httpRequestOf(context);
    if (!wrapper) return true;
    const request = nodeRequest(wrapper);
    if (request.headers.origin === undefined || !isCrossOrigin(request, wrapper)) return true;
    if (isPreflight(request)) return andThen(this.grantPreflight(request), () => true);

    // The stage went by the route table. Access goes by the handler that Nest really chose.
    const route = this.routes.ofHandler(context.getClass(), context.getHandler());
    const earlier = this.stage.rulingOn(request);
    const ruling = earlier && earlier.route === route ? earlier : this.judge.actual(request, route);
    return andThen(ruling, ({ verdict }) => this.grantOf(verdict).allowed);
  }

  admitPreflight(context: ExecutionContext): MaybePromise<boolean> {
    if (context.getType() !== 'http') return true;
    const http = context.switchToHttp();
    const request = nodeRequest(http.getRequest());
    if (!isPreflight(request)) return true;
    return andThen(this.grantPreflight(request), (grant) => {
      this.responder.handOver(nodeResponse(http.getResponse()), grant);
      return true;
    });
  }

  private grantPreflight(request: IncomingMessage): MaybePromise<Grant> {
    const ruling =
      this.stage.rulingOn(request) ??
      this.judge.preflight(request, this.routes.ofPreflight(request));
    return andThen(ruling, ({ verdict }) => this.grantOf(verdict));
  }

  private grantOf(verdict: Verdict): Grant {
    if (verdict.allowed) return verdict;
    throw new ForbiddenException(
      this.reporter.isDebugging ? describeRefusal(verdict).message : 'Cross-origin request refused',
    );
  }
}

/** The adapter's request behind a controller or a GraphQL resolver. Other transports have none. */
function httpRequestOf(context: ExecutionContext): Address | undefined {
  const type = context.getType<string>();
  if (type === 'http') return context.switchToHttp().getRequest<Address>();
  if (type !== 'graphql') return undefined;
  const request = context.getArgByIndex<{ req?: object } | undefined>(2)?.req;
  // A subscription's context holds a socket here.
  return request && ('rawHeaders' in request || 'raw' in request)
    ? (request as Address)
    : undefined;
}
