import { builtInstance, type TokenProvider } from '@keel/platform';
import {
  Inject,
  Module,
  type InjectionToken,
  type ModuleMetadata,
  type Provider,
  type Type,
} from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { LocalCaller } from '../calls/local-caller.js';
import { RemoteCaller } from '../calls/remote-caller.js';
import { pascalCase } from '../controllers/service-controller.js';
import type { ServiceFactory } from '../deploy.options.js';
import { poolProvider } from '../pools/pool-types.js';
import { SERVICE_CONFIG, serviceToken } from '../services/inject-service.decorator.js';
import type { CatalogEntry } from '../services/service-catalog.js';
import type { Reach } from '../services/service-facade.js';
import type { LocalService, RemoteService, ServerPlan } from '../topology/server-plan.js';
import { ServiceRegistry } from './service-registry.js';
import { ServiceStore } from './service-store.js';

type Imports = NonNullable<ModuleMetadata['imports']>;

/** The token of a service's own instance, which only its controller and its facade get. */
export function instanceToken(name: string): string {
  return `nest-keel:instance:${name}`;
}

export function reachToken(name: string): string {
  return `nest-keel:reach:${name}`;
}

/**
 * A module for each local service, each importing the one before it.
 *
 * Nest starts modules from the deepest import and stops them in reverse, so this chain is what
 * makes services stop in reverse order of dependency. A module of its own is also what lets two
 * instances of one class have different `config` and `depends-on`.
 */
export class ServiceModules {
  readonly last: Type;
  /** The module that provides each service to its callers. */
  readonly byName = new Map<string, Type>();

  constructor(
    private readonly plan: ServerPlan,
    imports: Imports,
  ) {
    const remote = plan.remote.flatMap(remoteProviders);
    let last = rankedModule('RemoteServicesModule', undefined, {
      providers: remote,
      exports: remote,
    });
    for (const { entry } of plan.remote) this.byName.set(entry.name, last);
    for (const [rank, service] of plan.local.entries()) {
      const shared = localProviders(service);
      last = rankedModule(`${pascalCase(service.entry.name)}Module`, rank, {
        imports: [last, ...imports],
        providers: [...shared, ...privateProviders(service.entry, plan)],
        exports: [last, ...shared],
      });
      this.byName.set(service.entry.name, last);
    }
    this.last = rankedModule('ServicesModule', plan.local.length, {
      imports: [last],
      exports: [last],
    });
  }

  /** What callers get for a service in one app, from the moment when any of them could have it. */
  find(name: string, modules: ModulesContainer): { readonly instance: unknown } | undefined {
    const module = [...modules.values()].find(({ metatype }) => metatype === this.byName.get(name));
    return (
      module && builtInstance(module, this.plan.catalog.get(name)?.token ?? serviceToken(name))
    );
  }
}

/** Nest calls a module's own hooks after its providers', which is when lazy services are due. */
function rankedModule(name: string, rank: number | undefined, metadata: ModuleMetadata): Type {
  @Module(metadata)
  class RankedModule {
    constructor(@Inject(ServiceStore) private readonly store: ServiceStore) {}

    async onModuleDestroy(): Promise<void> {
      if (rank !== undefined) await this.store.shutDown(rank, 'onModuleDestroy');
    }

    async beforeApplicationShutdown(signal?: string): Promise<void> {
      if (rank !== undefined) await this.store.shutDown(rank, 'beforeApplicationShutdown', signal);
    }

    async onApplicationShutdown(signal?: string): Promise<void> {
      if (rank !== undefined) await this.store.shutDown(rank, 'onApplicationShutdown', signal);
    }
  }
  return Object.defineProperty(RankedModule, 'name', { value: name });
}

function remoteProviders(service: RemoteService): Provider[] {
  const useFactory = (caller: RemoteCaller): object => caller.facade(service);
  return callerProviders(service.entry, (provide) => ({
    provide,
    inject: [RemoteCaller],
    useFactory,
  }));
}

function localProviders({ entry, implementation, router }: LocalService): Provider[] {
  const instance = (provide: InjectionToken): Provider => {
    if ('type' in implementation) return { provide, useClass: implementation.type };
    if ('pool' in implementation) return poolProvider(provide, implementation.pool, entry);
    return factoryProvider(provide, implementation.factory, entry);
  };
  if (!router) return callerProviders(entry, instance);

  const [own, reach] = [instanceToken(entry.name), reachToken(entry.name)];
  const facade = (provide: InjectionToken): Provider => ({
    provide,
    inject: [LocalCaller, reach],
    useFactory: (caller: LocalCaller, service: Reach) => caller.facade(router, service),
  });
  return [
    instance(own),
    {
      provide: reach,
      inject: [own],
      useFactory:
        (service: object): Reach =>
        () =>
          service,
    },
    ...callerProviders(entry, facade),
  ];
}

/** The class is the main token, so that a test's `overrideProvider(TheClass)` reaches the name too. */
function callerProviders(
  { name, token }: CatalogEntry,
  providerOf: (token: InjectionToken) => Provider,
): Provider[] {
  const main = token ?? serviceToken(name);
  const aliases = token ? [{ provide: serviceToken(name), useExisting: token }] : [];
  return [providerOf(main), ...aliases];
}

export function factoryProvider(
  provide: InjectionToken,
  factory: ServiceFactory,
  entry: CatalogEntry,
): TokenProvider {
  const names = [...entry.dependsOn.keys()];
  return {
    provide,
    inject: names.map(serviceToken),
    useFactory: (...services: unknown[]) => {
      const dependencies = Object.fromEntries(names.map((name, at) => [name, services[at]]));
      return factory(entry.config as never, dependencies as never);
    },
  };
}

/** What only one service sees: its config, and other services by the names that it asks for. */
export function privateProviders(
  { config, dependsOn }: CatalogEntry,
  plan: ServerPlan,
): TokenProvider[] {
  const renamed = [...dependsOn].filter(([asked, service]) => asked !== service);
  const aliases = renamed.flatMap(([asked, service]) => {
    const token = plan.catalog.get(asked)?.token;
    const tokens = [serviceToken(asked), ...(token ? [token] : [])];
    return tokens.map((provide) => ({ provide, useExisting: serviceToken(service) }));
  });
  const registry = {
    provide: ServiceRegistry,
    inject: [ServiceStore],
    useFactory: (store: ServiceStore) => new ServiceRegistry(store, dependsOn),
  };
  return [
    { provide: SERVICE_CONFIG, useValue: config },
    ...aliases,
    ...(renamed.length > 0 ? [registry] : []),
  ];
}
