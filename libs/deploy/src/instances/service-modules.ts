import {
  Inject,
  Module,
  type InjectionToken,
  type ModuleMetadata,
  type Provider,
  type Type,
} from '@nestjs/common';
import { LocalCaller } from '../calls/local-caller.js';
import { RemoteCaller } from '../calls/remote-caller.js';
import { pascalCase } from '../controllers/service-controller.js';
import type { ServiceFactory } from '../deploy.options.js';
import { SERVICE_CONFIG, serviceToken } from '../services/inject-service.decorator.js';
import type { CatalogEntry } from '../services/service-catalog.js';
import type { LocalService, RemoteService, ServerPlan } from '../topology/server-plan.js';
import { ServiceStore } from './service-store.js';

type Imports = NonNullable<ModuleMetadata['imports']>;

/** The token of a service's own instance, which only its controller and its facade get. */
export function instanceToken(name: string): string {
  return `nest-keel:instance:${name}`;
}

/**
 * A module for each local service, each importing the one before it. Returns the last.
 *
 * Nest starts modules from the deepest import and stops them in reverse, so this chain is what
 * makes services stop in reverse order of dependency. A module of its own is also what lets two
 * instances of one class have different `config` and `depends-on`.
 */
export function chainServiceModules(plan: ServerPlan, imports: Imports): Type {
  const remote = plan.remote.flatMap(remoteProviders);
  let last = rankedModule('RemoteServicesModule', undefined, {
    providers: remote,
    exports: remote,
  });
  for (const [rank, service] of plan.local.entries()) {
    const shared = localProviders(service);
    last = rankedModule(`${pascalCase(service.entry.name)}Module`, rank, {
      imports: [last, ...imports],
      providers: [...shared, ...privateProviders(service.entry, plan)],
      exports: [last, ...shared],
    });
  }
  const metadata = { imports: [last], exports: [last] };
  return rankedModule('ServicesModule', plan.local.length, metadata);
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
  const instance = (provide: InjectionToken): Provider =>
    'type' in implementation
      ? { provide, useClass: implementation.type }
      : factoryProvider(provide, implementation.factory, entry);
  if (!router) return callerProviders(entry, instance);

  const own = instanceToken(entry.name);
  const useFactory = (caller: LocalCaller, service: object): object =>
    caller.facade(router, service);
  const facade = (provide: InjectionToken): Provider => ({
    provide,
    inject: [LocalCaller, own],
    useFactory,
  });
  return [instance(own), ...callerProviders(entry, facade)];
}

/** The class is the main token, so that a test's `overrideProvider(TheClass)` reaches the name too. */
function callerProviders(
  { name, token }: CatalogEntry,
  providerOf: (token: InjectionToken) => Provider,
): Provider[] {
  const main = token ?? serviceToken(name);
  const registration: Provider = {
    provide: Symbol(`registration of ${name}`),
    inject: [ServiceStore, main],
    useFactory: (store: ServiceStore, service: unknown) => store.built(name, service),
  };
  const aliases = token ? [{ provide: serviceToken(name), useExisting: token }] : [];
  return [providerOf(main), ...aliases, registration];
}

function factoryProvider(
  provide: InjectionToken,
  factory: ServiceFactory,
  entry: CatalogEntry,
): Provider {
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

function privateProviders({ config, dependsOn }: CatalogEntry, plan: ServerPlan): Provider[] {
  const aliases = [...dependsOn]
    .filter(([asked, service]) => asked !== service)
    .flatMap(([asked, service]) => {
      const token = plan.catalog.get(asked)?.token;
      const tokens = [serviceToken(asked), ...(token ? [token] : [])];
      return tokens.map((provide) => ({ provide, useExisting: serviceToken(service) }));
    });
  return [{ provide: SERVICE_CONFIG, useValue: config }, ...aliases];
}
