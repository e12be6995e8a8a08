import { PlacedReference, referencesOn, UseMiddlewareGuard } from '@keel/middleware';
import { foldName } from '@keel/options';
import { guardsOn, methodOf } from '@keel/platform';
import { ContractGuard } from '../controllers/contract.guard.js';
import { describeController } from '../controllers/service-controller.js';
import type { CatalogEntry } from '../services/service-catalog.js';
import type { ServiceRouter } from '../services/service-router.js';
import type { ServerPlan } from '../topology/server-plan.js';
import { CallerSource } from './caller-source.js';
import { nameOf } from './check-name.js';
import { riskAt, type DeployRisk } from './deploy-warnings.js';

/** Whether a middleware reference may refuse a caller for who it is. */
export type MayRefuse = (reference: unknown) => boolean;

/** A guard or a middleware reference. */
interface Check {
  readonly value: unknown;
  readonly isGuard: boolean;
}

/** The calls of other services to methods of this one, where the request has not passed their checks. */
export function guardedCalls(
  callee: CatalogEntry,
  router: ServiceRouter,
  { callersOf, use }: ServerPlan,
  mayRefuse: MayRefuse,
): DeployRisk[] {
  const mayStop = ({ value, isGuard }: Check): boolean =>
    isGuard || (mayRefuse(value) && !use.map(keyOf).includes(keyOf(value)));
  return callersOf(callee.name).flatMap((caller) => {
    const source = new CallerSource(caller, callee);
    const own = caller.router ? [...checksByMethod(caller.router)] : [];
    const isUnmet = (method: string, { value }: Check): boolean => {
      const checked = own.flatMap(([name, checks]) =>
        checks.some((each) => keyOf(each.value) === keyOf(value)) ? name : [],
      );
      // What guards every route of the caller has let the request through, wherever the call is.
      const isEverywhere = own.length > 0 && checked.length === own.length;
      return !isEverywhere && source.callsOutside(checked, method);
    };
    return [...checksByMethod(router)].flatMap(([method, checks]) => {
      const unmet = checks.filter((check) => mayStop(check) && isUnmet(method, check));
      if (unmet.length === 0) return [];
      const names = unmet.map(({ value }) => nameOf(value)).join(', ');
      return riskAt(callee.issues, {
        code: 'guarded-call',
        message:
          `${caller.entry.name} calls ${callee.name}.${method}, which has ${names}. ` +
          'That is skipped in one process, and may refuse the call between two.',
        hint: 'Put the same on the caller, or give it a method of its own with an internal route.',
      });
    });
  });
}

function checksByMethod(router: ServiceRouter): Map<string, Check[]> {
  const controller = describeController(router, router.routes);
  const checksOn = (target: object): Check[] => [
    ...referencesOn(target).map((value) => ({ value, isGuard: false })),
    ...guardsOn(target).flatMap((value) =>
      value === UseMiddlewareGuard || value === ContractGuard ? [] : { value, isGuard: true },
    ),
  ];
  return new Map(
    router.routes.map(({ method }) => [
      method,
      [controller, methodOf(controller, method)].flatMap(checksOn),
    ]),
  );
}

function keyOf(check: unknown): unknown {
  const { written } = PlacedReference.of(check);
  return typeof written === 'string' ? foldName(written) : written;
}
