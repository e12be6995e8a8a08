import type { IssueCollector } from '@keel/options';
import { pathShape } from '../routes/path-template.js';
import type { ServiceCatalog } from '../services/service-catalog.js';
import type { ServiceRouter } from '../services/service-router.js';
import type { DeclaredDeployment, DeclaredServer } from '../yaml/sections.js';
import { unknownName } from '../yaml/unknown-name.js';

/** One route of a server. */
export interface NamedRoute {
  readonly verb: string;
  readonly path: string;
  readonly owner: string;
  /** Routes that differ in this, as by version or host, do not collide. */
  readonly scope?: string;
  /** The YAML says nothing of it. Two such routes are the app's own affair. */
  readonly isUnplaced?: boolean;
}

/** A misspelt name in any deployment would change how that service is called in all of them. */
export function checkServiceNames(
  deployments: readonly DeclaredDeployment[],
  catalog: ServiceCatalog,
): void {
  const check = (names: readonly string[], issues: IssueCollector): void => {
    for (const [index, name] of names.entries()) {
      if (!catalog.has(name)) issues.at(index).add(unknownName(name, 'a service', catalog.keys()));
    }
  };
  for (const server of deployments.flatMap(({ servers }) => servers)) {
    check(server.definition['required-services'], server.issues.at('required-services'));
    for (const { definition, issues } of server.apps) {
      check(definition['published-services'], issues.at('published-services'));
    }
  }
}

export function checkAddresses({ apps }: DeclaredServer): void {
  for (const { definition, issues } of apps) {
    const here = issues.at('addr');
    if (definition.addr || here.issues.some(({ path }) => path === here.path)) continue;
    here.add({ code: 'missing', message: 'An app needs an address.', hint: 'Add addr: ":3000".' });
  }
}

/** With no secret, such a route would be a 404 to the very servers that it is for. */
export function checkInternalRoutes(
  routers: readonly ServiceRouter[],
  { definition, servers, issues }: DeclaredDeployment,
): void {
  if (servers.length === 1 || definition.calls.secret.length > 0) return;
  for (const { service, routes } of routers) {
    const route = routes.find(({ isInternal }) => isInternal);
    if (!route) continue;
    issues.at('calls').add({
      code: 'missing',
      message: `${service}.${route.method} is internal, and the servers cannot prove who they are.`,
      hint: 'Add "secret: ${CALL_SECRET}" under "calls".',
    });
  }
}

export function namedRoutesOf({ service, routes }: ServiceRouter): NamedRoute[] {
  return routes.map(({ verb, path, method }) => ({
    verb,
    path: String(path),
    owner: `${service}.${method}`,
  }));
}

/** The apps of a server share one router, so a route is taken on all of them. */
export function checkDuplicateRoutes(routes: readonly NamedRoute[], issues: IssueCollector): void {
  const taken = new Map<string, NamedRoute>();
  for (const route of routes) {
    const { verb, path, owner, scope = '' } = route;
    const key = `${scope} ${verb} ${pathShape(path)}`;
    const first = taken.get(key);
    if (!first) {
      taken.set(key, route);
    } else if (!first.isUnplaced || !route.isUnplaced) {
      const message = `${verb} ${path} is the route of both ${first.owner} and ${owner}.`;
      issues.add({ code: 'duplicate', message, hint: 'Give one another path or prefix.' });
    }
  }
}
