import type { IncomingMessage } from 'node:http';
import type { MaybePromise } from '@keel/promises';
import { Injectable } from '@nestjs/common';
import { NO_POLICY, PolicyRegistry } from '../policy/policy-registry.js';
import { andThen, type Rules, type Verdict } from '../policy/verdict.js';
import { RoutePolicies, type RoutePolicy } from './route-policies.js';

export interface Ruling {
  readonly route: RoutePolicy;
  /** Undefined where nothing governs the request, which is then left to the app. */
  readonly rules: Rules | undefined;
  readonly verdict: Verdict;
}

/** Finds the rules for a request (route, `resolvePolicy`, module) and applies them. */
@Injectable()
export class CorsJudge {
  constructor(
    private readonly registry: PolicyRegistry,
    private readonly routes: RoutePolicies,
  ) {}

  actual(request: IncomingMessage, route: RoutePolicy): MaybePromise<Ruling> {
    return andThen(this.rulesOf(request, route), (rules) =>
      andThen((rules ?? NO_POLICY).judge(request), (verdict) => ({ route, rules, verdict })),
    );
  }

  /** The first ruling that allows the preflight, or else the first that governs it. */
  preflight(request: IncomingMessage, routes: readonly RoutePolicy[]): MaybePromise<Ruling> {
    const [route] = routes;
    // A browser caches a grant by URL. Where policies can differ by method, a full list of methods
    // from one would let later calls skip the preflight of another.
    const isNarrow = !this.routes.isEmpty || this.registry.hasResolver;
    return andThen(this.rulesOf(request, route), (rules) =>
      andThen((rules ?? NO_POLICY).judgePreflight(request, isNarrow), (verdict) => {
        const ruling: Ruling = { route, rules, verdict };
        if (verdict.allowed || routes.length <= 1) return ruling;
        return andThen(this.preflight(request, routes.slice(1)), (other) =>
          other.verdict.allowed || !rules ? other : ruling,
        );
      }),
    );
  }

  variesByOrigin({ route, rules }: Ruling): boolean {
    return rules?.variesByOrigin === true || (route === undefined && this.registry.hasResolver);
  }

  private rulesOf(request: IncomingMessage, route: RoutePolicy): MaybePromise<Rules | undefined> {
    if (route === undefined) return this.registry.choose(request);
    return typeof route === 'string' ? this.registry.get(route) : route;
  }
}
