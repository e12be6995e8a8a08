import type { IncomingMessage } from 'node:http';
import { ConfigError, IssueCollector, type ConfigIssue } from '@keel/options';
import { isOptionsHandler, RouteSettings, RouteTable, type RouteHandler } from '@keel/platform';
import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { CorsReporter } from '../http/cors.reporter.js';
import { isOpenByDefault, readPolicy } from '../options/policy.schema.js';
import { CompiledPolicy } from '../policy/compiled-policy.js';
import { PolicyRegistry } from '../policy/policy-registry.js';
import { refuseAll, type Rules } from '../policy/verdict.js';

/** A route's own rules; a name, since `reconfigure` can swap what it stands for; or nothing. */
export type RoutePolicy = Rules | string | undefined;

const UNDECORATED: readonly RoutePolicy[] = [undefined];

/** What the decorators say of each route, read once at start-up. */
@Injectable()
export class RoutePolicies implements OnApplicationBootstrap {
  private readonly byHandler = new Map<RouteHandler | undefined, RoutePolicy>();
  private readonly optionsHandlers = new Set<RouteHandler | undefined>();

  constructor(
    private readonly table: RouteTable,
    private readonly settings: RouteSettings,
    private readonly registry: PolicyRegistry,
    private readonly reporter: CorsReporter,
  ) {}

  get isEmpty(): boolean {
    return this.byHandler.size === 0;
  }

  onApplicationBootstrap(): void {
    const found: ConfigIssue[] = [];
    const byTarget = new Map<object, RoutePolicy>();
    const policyOn = (target: object, name: string): RoutePolicy => {
      if (!byTarget.has(target)) byTarget.set(target, this.read(target, name, found));
      return byTarget.get(target);
    };
    for (const route of this.table.handlers) {
      const inherited = policyOn(route.controller, route.controller.name);
      const policy = policyOn(route.handler, route.name) ?? inherited;
      if (policy !== undefined) this.byHandler.set(route, policy);
      if (isOptionsHandler(route)) this.optionsHandlers.add(route);
    }
    if (found.length > 0) throw new ConfigError('@Cors', found);
  }

  /** The policy of the route that a request will reach. */
  ofRequest(request: IncomingMessage): RoutePolicy {
    return this.isEmpty ? undefined : this.byHandler.get(this.table.match(request));
  }

  /** The policies of the routes that a preflight may be for: one for each version. Never empty. */
  ofPreflight(request: IncomingMessage): readonly RoutePolicy[] {
    if (this.isEmpty) return UNDECORATED;
    const method = request.headers['access-control-request-method'] ?? '';
    const routes = this.table.matchAnyVersion(request, method);
    return routes.length === 0 ? UNDECORATED : routes.map((route) => this.byHandler.get(route));
  }

  /** The policy of the handler that Nest chose. */
  ofHandler(controller: object, handler: object): RoutePolicy {
    return this.byHandler.get(this.table.get(controller, handler));
  }

  /** `@All` does not count: such a handler does real work, and does not expect a preflight. */
  hasOptionsHandler(request: IncomingMessage): boolean {
    return this.optionsHandlers.has(this.table.match(request));
  }

  private read(target: object, name: string, found: ConfigIssue[]): RoutePolicy {
    const setting = this.settings.on('cors', target);
    if (setting === undefined) return undefined;
    if (setting === false) {
      return refuseAll({ policy: `@NoCors on ${name}`, reason: 'no-policy', isOptOut: true });
    }

    const issues = new IssueCollector(name, found);
    if (typeof setting !== 'string') {
      const policy = `the policy on ${name}`;
      if (isOpenByDefault(setting)) this.reporter.foundDefaultOrigin(policy);
      return new CompiledPolicy(readPolicy(setting, issues), policy);
    }
    if (!this.registry.has(setting)) {
      const hint = this.registry.suggest(setting);
      issues.add({
        code: 'unknown',
        value: setting,
        message: 'is not the name of a policy.',
        hint,
      });
    }
    return setting;
  }
}
