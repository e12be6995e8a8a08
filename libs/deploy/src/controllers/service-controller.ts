import { documentInput, InputSchema } from '@keel/api';
import {
  copyMethodMetadata,
  declareParameterTypes,
  hideFromOpenApi,
  methodOf,
  routeArgumentsOf,
  versionOf,
  withClassMetadata,
} from '@keel/platform';
import {
  Controller,
  createParamDecorator,
  HttpCode,
  Inject,
  RequestMapping,
  RequestMethod,
  Req,
  type ExecutionContext,
  type InjectionToken,
  type Type,
} from '@nestjs/common';
import { UseMiddleware, type MiddlewareReference } from 'nest-keel/middleware';
import { invoke } from '../services/service-facade.js';
import type { ServiceRoute, ServiceRouter } from '../services/service-router.js';
import { ContractGuard } from './contract.guard.js';
import { bindInput, recordReturned, type ServiceRequest } from './incoming-call.js';
import { addSwappedClass } from './swapped-class.js';

const INSTANCE = Symbol('service instance');
const SERVICE = Symbol('service name');

const INTERNAL = 'nest-keel:internal';

/** That of `@Transactional()`, `@Cors()` and their like, which no guard of the app reads. */
const OWN_METADATA = /\bnest-keel[:.]/;

const BoundInput = createParamDecorator((schema: InputSchema, context: ExecutionContext) =>
  bindInput(schema, context.getArgByIndex<ServiceRequest>(0)),
);

/** The base of the generated controllers. Its keys are symbols, which no method's name can be. */
export class ServiceController {
  static readonly [SERVICE]?: string;
  readonly [INSTANCE]: object;

  constructor(instance: object) {
    this[INSTANCE] = instance;
  }

  /** The service that a controller was generated for. Undefined for any other class. */
  static serviceOf(controller: object): string | undefined {
    return (controller as Partial<typeof ServiceController>)[SERVICE];
  }
}

/** Whether a handler answers only the deployment's own servers. */
export function isInternal(handler: object): boolean {
  return Reflect.hasMetadata(INTERNAL, handler);
}

/**
 * The controllers of the services that a server publishes. Express takes the first route that
 * matches, so `/users/search` must come before `/users/{id}` even if two services have them.
 * On both adapters a GET answers HEAD too, unless the HEAD came first.
 */
export function createControllers(
  services: readonly { router: ServiceRouter; token: InjectionToken }[],
): Type[] {
  const rank = ({ path, verb }: ServiceRoute): number =>
    2 * path.parameters.length + Number(verb !== 'HEAD');
  const ranks = new Set(services.flatMap(({ router }) => router.routes.map(rank)));
  return [...ranks]
    .sort((one, other) => one - other)
    .flatMap((each) =>
      services.flatMap(({ router, token }) => {
        const routes = router.routes.filter((route) => rank(route) === each);
        if (routes.length === 0) return [];
        const controller = describeController(router, routes);
        Inject(token)(controller, undefined, 0);
        return controller;
      }),
    );
}

/** A controller for some routes of a service, with all that its decorators say. */
export function describeController(router: ServiceRouter, routes: readonly ServiceRoute[]): Type {
  const controller = contractController(router, routes);
  if (!router.swapped) return controller;
  const added = addSwappedClass(controller, router.swapped, routes).filter(
    ({ key }) => !OWN_METADATA.test(key),
  );
  const unswapped = contractController(router, routes);
  for (const { method } of routes) {
    if (!added.some((each) => (each.method ?? method) === method)) continue;
    const route = { controller: unswapped, handler: methodOf(unswapped, method) };
    ContractGuard.protect(controller, methodOf(controller, method), route);
  }
  return controller;
}

/** As `describeController`, with only what the class that gives the routes says. */
export function contractController(router: ServiceRouter, routes: readonly ServiceRoute[]): Type {
  const { service, contract, middlewares } = router;
  const controller = withClassMetadata(contract, ServiceController);
  Object.defineProperty(controller, SERVICE, { value: service });
  Object.defineProperty(controller, 'name', { value: pascalCase(service) });
  Controller({ version: versionOf(contract) })(controller);
  UseMiddleware(...(middlewares as MiddlewareReference[]))(controller);
  for (const route of routes) addHandler(controller, contract, route);
  return controller;
}

function addHandler(controller: Type, contract: Type, route: ServiceRoute): void {
  const { method, input, middlewares, status } = route;
  const prototype = controller.prototype as object;
  async function handler(
    this: ServiceController,
    request: ServiceRequest,
    dto?: object,
  ): Promise<unknown> {
    const result = await invoke(this[INSTANCE], method, dto);
    recordReturned(request, result);
    return result;
  }
  const value = Object.defineProperty(handler, 'name', { value: method });
  const descriptor: PropertyDescriptor = { value, writable: true, configurable: true };
  Object.defineProperty(prototype, method, descriptor);
  copyMethodMetadata(contract, controller, method);

  declareParameterTypes(controller, method, input ? [Object, input.type] : [Object]);
  Req()(prototype, method, 0);
  if (input) {
    BoundInput(input)(prototype, method, 1);
    redocument(input, routeArgumentsOf(contract, method)[0]?.data, methodOf(controller, method));
  }
  const decorators: MethodDecorator[] = [
    RequestMapping({ path: String(route.path), method: RequestMethod[route.verb] }),
    ...(status === undefined ? [] : [HttpCode(status)]),
    UseMiddleware(...(middlewares as MiddlewareReference[])),
  ];
  for (const decorate of decorators) decorate(prototype, method, descriptor);
  if (!route.isInternal) return;
  Reflect.defineMetadata(INTERNAL, true, handler);
  hideFromOpenApi(handler);
}

/** `@Input()` knew no route, so it told OpenAPI that every unmarked field is in the body. */
function redocument(schema: InputSchema, declared: unknown, handler: object): void {
  const stale = {};
  if (declared instanceof InputSchema) documentInput(declared as InputSchema, stale);
  for (const key of Reflect.getMetadataKeys(stale)) {
    const texts = (Reflect.getMetadata(key, stale) as unknown[]).map((it) => JSON.stringify(it));
    const entries = (Reflect.getMetadata(key, handler) ?? []) as unknown[];
    const kept = entries.filter((it) => !texts.includes(JSON.stringify(it)));
    Reflect.defineMetadata(key, kept, handler);
  }
  documentInput(schema, handler);
}

export function pascalCase(name: string): string {
  return name.replace(/(?:^|[-_.]+)(\w)/g, (_match, letter: string) => letter.toUpperCase());
}
