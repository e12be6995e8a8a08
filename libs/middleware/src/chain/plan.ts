import type { RouteHandler } from '@keel/platform';
import type { Step } from './step.js';
import type { Library, Traits } from './traits.js';

/** What runs for one route, or for a request that matches none. */
export interface RoutePlan {
  /** In order, each step once. */
  readonly steps: readonly Step[];
  /** The nearest first. */
  readonly bodyLimits: readonly NonNullable<Traits['bodyLimit']>[];
  readonly isCompressed: boolean;
}

/** Which steps run where, worked out once. */
export class Plan {
  /** The start of `use`, as far as it needs no route. It runs before routing for every request. */
  readonly leading: readonly Step[];
  /** All of `use` that runs for a request that matches no route. */
  readonly unrouted: readonly Step[];
  /** Whether the route makes a difference to what happens before routing. */
  readonly needsMatch: boolean;
  readonly limitsBodies: boolean;

  private readonly fallback: RoutePlan;
  private readonly byRoute = new Map<RouteHandler | undefined, RoutePlan>();

  /** @param byTarget The steps on each controller class and handler function. */
  constructor(
    readonly used: readonly Step[],
    private readonly byTarget: ReadonlyMap<object, readonly Step[]>,
    routes: readonly RouteHandler[],
  ) {
    this.fallback = planOf(used, []);
    for (const route of routes) {
      const own = [...this.stepsOn(route.controller), ...this.stepsOn(route.handler)];
      this.byRoute.set(route, own.length === 0 ? this.fallback : planOf(used, own));
    }

    const { steps } = this.fallback;
    const firstRouted = steps.findIndex(({ traits }) => traits.unrouted !== 'always');
    this.leading = firstRouted === -1 ? steps : steps.slice(0, firstRouted);
    this.unrouted = steps.filter(({ traits }) => traits.unrouted);
    const hasOwnLimits = [...byTarget.values()].flat().some(({ traits }) => traits.bodyLimit);
    this.needsMatch = this.unrouted.length > this.leading.length || hasOwnLimits;
    this.limitsBodies = hasOwnLimits || this.fallback.bodyLimits.length > 0;
  }

  of(route: RouteHandler | undefined): RoutePlan {
    return this.byRoute.get(route) ?? this.fallback;
  }

  stepsOn(target: object): readonly Step[] {
    return this.byTarget.get(target) ?? [];
  }
}

/** The options that the last of these steps gives a library. */
export function settingIn(steps: readonly Step[], library: Library): object | undefined {
  return steps.findLast(({ traits }) => traits.setting?.library === library)?.traits.setting
    ?.options;
}

/** @param own The controller's steps, and then the handler's. */
export function planOf(used: readonly Step[], own: readonly Step[]): RoutePlan {
  const all = [...used, ...own];
  const arrived = used.filter(({ traits }) => traits.onArrival);
  return {
    // Those left out have done their work before a chain could reach them.
    steps: [...new Set(all)].filter(
      (step) => !step.traits.setting && !step.traits.bodyLimit && !arrived.includes(step),
    ),
    bodyLimits: all.flatMap(({ traits }) => traits.bodyLimit ?? []).reverse(),
    isCompressed: settingIn(own, 'compression') !== undefined,
  };
}
