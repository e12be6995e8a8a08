import { PlacedReference, referencesOn, UseMiddlewareGuard } from '@keel/middleware';
import { foldName } from '@keel/options';
import { guardsOn, methodOf } from '@keel/platform';
import type { Type } from '@nestjs/common';
import { addSwappedClass } from '../controllers/swapped-class.js';
import { contractController, describeController } from '../controllers/service-controller.js';
import type { CatalogEntry } from '../services/service-catalog.js';
import type { ServiceRoute, ServiceRouter } from '../services/service-router.js';
import type { ServerPlan } from '../topology/server-plan.js';
import { riskAt, type DeployRisk } from './deploy-warnings.js';

/** Whether a middleware reference may refuse a caller for who it is. */
type MayRefuse = (reference: unknown) => boolean;

/** What is risky in the services that a server publishes. */
export function planRisks(plan: ServerPlan, mayRefuse: MayRefuse): DeployRisk[] {
  const served = plan.local.flatMap(({ entry, router, isServed }) =>
    router && isServed ? { entry, router } : [],
  );
  return [
    ...(served.length > 0 ? unprovedCalls(plan) : []),
    ...served.flatMap(({ entry, router }) => [
      ...missingRoutes(entry, router),
      ...replacedMiddleware(entry, router),
      ...disagreements(entry, router),
      ...guardedCalls(entry, router, plan, mayRefuse),
    ]),
  ];
}

function unprovedCalls({ hasPeers, calls, issues }: ServerPlan): DeployRisk[] {
  if (!hasPeers || calls.secret.length > 0) return [];
  const message =
    'Any client can pass for a server of this deployment, and see an HttpException as it was thrown.';
  const hint = 'Give the deployment a calls.secret.';
  return [riskAt(issues, { code: 'calls-without-secret', message, hint })];
}

function missingRoutes({ name, issues }: CatalogEntry, { routes }: ServiceRouter): DeployRisk[] {
  if (routes.length > 0) return [];
  const message = `"${name}" is published but has no route, so nobody can call it.`;
  const hint = 'Give @Service() a resource, or a method a @Route().';
  return [riskAt(issues, { code: 'service-without-routes', message, hint })];
}

function replacedMiddleware(entry: CatalogEntry, { replaced }: ServiceRouter): DeployRisk[] {
  return replaced.map(({ owner, references, issues }) =>
    riskAt(issues, {
      code: 'middlewares-replaced',
      message: `This list takes ${references.map(nameOf).join(', ')} away from ${owner ?? entry.name}.`,
      hint: 'Use "add-middlewares" to keep what the code lists.',
    }),
  );
}

function disagreements({ issues }: CatalogEntry, router: ServiceRouter): DeployRisk[] {
  const { contract, routes } = router;
  return addSwappedClass(contractController(router, routes), router, routes).map(({ owner, key }) =>
    riskAt(issues.at('type'), {
      code: 'classes-disagree',
      message: `${owner} replaces the metadata "${key}" of ${contract.name}, which a guard may read.`,
      hint: 'Give both classes the same decorator, or only one of them.',
    }),
  );
}

function guardedCalls(
  { name, issues }: CatalogEntry,
  router: ServiceRouter,
  { callersOf }: ServerPlan,
  mayRefuse: MayRefuse,
): DeployRisk[] {
  return callersOf(name).flatMap(({ entry, type, router: own }) => {
    // What guards every route of the caller has let the request through already.
    const [first = [], ...others] = own ? checksByRoute(own).values() : [];
    const passed = first.filter((check) => others.every((each) => each.some(isSame(check))));
    return [...checksByRoute(router)].flatMap(([{ method }, checks]) => {
      const unmet = checks.filter(
        (check) => !passed.some(isSame(check)) && (check.isGuard || mayRefuse(check.value)),
      );
      if (unmet.length === 0 || !mentions(type, method)) return [];
      return riskAt(issues, {
        code: 'guarded-call',
        message:
          `${entry.name} calls ${name}.${method}, which has ${unmet.map(({ value }) => nameOf(value)).join(', ')}. ` +
          'That is skipped in one process, and may refuse the call between two.',
        hint: 'Put the same on the caller, or give it a method of its own with an internal route.',
      });
    });
  });
}

interface Check {
  readonly value: unknown;
  readonly isGuard: boolean;
}

function checksByRoute(router: ServiceRouter): Map<ServiceRoute, Check[]> {
  const controller = describeController(router, router.routes);
  const checksOn = (target: object): Check[] => [
    ...referencesOn(target).map((value) => ({ value, isGuard: false })),
    ...guardsOn(target).flatMap((value) =>
      value === UseMiddlewareGuard ? [] : { value, isGuard: true },
    ),
  ];
  return new Map(
    router.routes.map((route) => [
      route,
      [controller, methodOf(controller, route.method)].flatMap(checksOn),
    ]),
  );
}

function isSame(check: Check): (other: Check) => boolean {
  const keyOf = ({ value }: Check): unknown => {
    const { written } = PlacedReference.of(value);
    return typeof written === 'string' ? foldName(written) : written;
  };
  return (other) => keyOf(other) === keyOf(check);
}

/** No metadata says which methods a class calls, but its source does, minified too. */
function mentions(type: Type, method: string): boolean {
  const base = Object.getPrototypeOf(type) as Type;
  const calls = [...String(type).matchAll(/(?<!\bthis)\.([\w$]+)\s*\(/g)];
  return (
    calls.some(([, called]) => called === method) ||
    (base !== Function.prototype && mentions(base, method))
  );
}

/** Without its parameters, which may be secret. */
function nameOf(value: unknown): string {
  const { written } = PlacedReference.of(value);
  if (typeof written === 'string') return written.trim().replace(/\s.*/s, '');
  if (typeof written === 'function') return written.name || 'a function';
  const { type, constructor } = Object(written) as { type?: unknown; constructor: Type };
  return typeof type === 'string' ? type : constructor.name;
}
