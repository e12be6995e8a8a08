import type { IncomingMessage } from 'node:http';
import { foldName } from '@keel/options';
import { declaredRoutes, discoverHandlers, type DeclaredRoute } from '@keel/platform';
import { Inject, Injectable } from '@nestjs/common';
import { ApplicationConfig, DiscoveryService, ModulesContainer } from '@nestjs/core';
import { ServiceController } from '../controllers/service-controller.js';
import { checkDuplicateRoutes, type NamedRoute } from '../topology/deployment-checks.js';
import type { ListenerPlan } from '../topology/listener-plan.js';
import { SERVER_PLAN, type ServerPlan } from '../topology/server-plan.js';
import { unknownName } from '../yaml/unknown-name.js';

const LISTENER = Symbol('listener');

type Arrival = IncomingMessage & { [LISTENER]?: ListenerPlan };

/** Records the listener that a request came through. No client can say otherwise. */
export function markListener(request: Arrival, listener: ListenerPlan): void {
  request[LISTENER] = listener;
}

/** Says which of the app's controllers each listener serves. */
@Injectable()
export class AppRoutes {
  /** Every route of the server, whichever listener has it. */
  all: readonly DeclaredRoute[] = [];
  /** A controller that the YAML does not place has no entry, and is served everywhere. */
  private readonly places = new Map<object, Set<ListenerPlan>>();

  constructor(
    @Inject(SERVER_PLAN) private readonly plan: ServerPlan,
    private readonly discovery: DiscoveryService,
    private readonly modules: ModulesContainer,
    private readonly config: ApplicationConfig,
  ) {}

  /** @throws ConfigError for an unknown router or a duplicate route. */
  async load(): Promise<void> {
    const { issues, positions } = this.plan;
    this.placeControllers();
    this.all = await declaredRoutes(discoverHandlers(this.modules), this.config);
    checkDuplicateRoutes(
      this.all.map((route) => this.named(route)),
      issues,
    );
    positions.throwIfAny(issues);
  }

  /** Without `runServer`, the app's own server stands for the first listener, and so for no admin app. */
  listenerOf(request: Arrival): ListenerPlan | undefined {
    return request[LISTENER] ?? this.plan.listeners[0];
  }

  serves(listener: ListenerPlan | undefined, controller: object): boolean {
    const place = this.places.get(controller);
    return !place || (listener !== undefined && place.has(listener));
  }

  /** Whether the server has a route that this listener does not. */
  hidesAny(listener: ListenerPlan): boolean {
    return [...this.places.values()].some((place) => !place.has(listener));
  }

  routesOn(listener: ListenerPlan): NamedRoute[] {
    return this.all
      .filter(({ target }) => this.serves(listener, target.controller))
      .map((route) => this.named(route));
  }

  private placeControllers(): void {
    const { listeners, claimedRouters } = this.plan;
    const known = new Set<string>();
    const place = (controller: object, isOn: (listener: ListenerPlan) => boolean): void => {
      const earlier = this.places.get(controller) ?? [];
      this.places.set(controller, new Set([...earlier, ...listeners.filter(isOn)]));
    };
    for (const { metatype, host } of this.discovery.getControllers()) {
      if (!metatype) continue;
      const service = ServiceController.serviceOf(metatype);
      const names = [metatype.name, host?.metatype.name ?? metatype.name];
      const isNamed = (router: string): boolean => names.some((name) => isNameOf(router, name));
      if (service !== undefined) {
        place(metatype, ({ services }) => services.has(service));
      } else if (claimedRouters.some(isNamed)) {
        place(metatype, ({ routers }) => routers.some(({ definition }) => isNamed(definition)));
      }
      if (service === undefined) for (const name of names) known.add(name);
    }
    for (const { definition, issues } of listeners.flatMap(({ routers }) => routers)) {
      if ([...known].some((name) => isNameOf(definition, name))) continue;
      issues.add(
        unknownName(definition, 'a service, a controller or a module that has one', known),
      );
    }
  }

  private named({ method, path, target, version, hosts }: DeclaredRoute): NamedRoute {
    const service = ServiceController.serviceOf(target.controller);
    return {
      verb: method,
      path,
      owner: service === undefined ? target.name : `${service}.${target.handler.name}`,
      scope: [version, hosts].flat().map(String).join(),
      isUnplaced: !this.places.has(target.controller),
    };
  }
}

/** `health` and `health-router` name HealthController and HealthModule, and `health-module` only the latter. */
function isNameOf(router: string, className: string): boolean {
  const whole = foldName(router);
  const names = [whole, whole.replace(/router$/, '')];
  return names
    .flatMap((name) => [name, `${name}controller`, `${name}module`])
    .includes(foldName(className));
}
