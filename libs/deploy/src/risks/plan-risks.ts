import { contractController } from '../controllers/service-controller.js';
import { addSwappedClass } from '../controllers/swapped-class.js';
import type { CatalogEntry } from '../services/service-catalog.js';
import type { ServiceRouter } from '../services/service-router.js';
import type { ServerPlan } from '../topology/server-plan.js';
import { nameOf } from './check-name.js';
import { riskAt, type DeployRisk } from './deploy-warnings.js';
import { guardedCalls, type MayRefuse } from './guarded-calls.js';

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
    'Any client can pass for a server of this deployment, and see an HttpException as it was thrown. ' +
    'A real one gets no field that a response schema or a replacer hides.';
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
  const { contract, swapped, routes } = router;
  // A subclass is meant to override.
  if (!swapped || swapped.prototype instanceof contract) return [];
  return addSwappedClass(contractController(router, routes), swapped, routes)
    .filter(({ isReplacement }) => isReplacement)
    .map(({ method, key }) => {
      const owner = method === undefined ? swapped.name : `${swapped.name}.${method}`;
      return riskAt(issues.at('type'), {
        code: 'classes-disagree',
        message: `${owner} replaces the metadata "${key}" of ${contract.name}, and a caller must pass a guard that reads it with both.`,
        hint: 'Give both classes the same decorator, or only one of them.',
      });
    });
}
