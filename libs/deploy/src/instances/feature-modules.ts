import {
  enhancersOf,
  hideAliases,
  lend,
  lendEnhancer,
  needsOf,
  type ScannedModule,
  type TokenProvider,
} from '@keel/platform';
import type { InjectionToken, Type } from '@nestjs/common';
import { ServiceController } from '../controllers/service-controller.js';
import { serviceToken } from '../services/inject-service.decorator.js';
import type { CatalogEntry } from '../services/service-catalog.js';
import type { Reach } from '../services/service-facade.js';
import type { LocalService, ServerPlan } from '../topology/server-plan.js';
import { housedProvider, provideIn } from './housed-provider.js';
import { instanceToken, reachToken, type ServiceModules } from './service-modules.js';
import { ServiceStore } from './service-store.js';

/** A service that one of the app's modules builds. */
interface Housed {
  readonly service: LocalService;
  readonly home: ScannedModule;
  /** The service's own module, which now takes the instance from `home`. */
  readonly link: ScannedModule;
  readonly instance: symbol;
  /** Whether the class is still the instance's token in `home`. */
  readonly keepsToken: boolean;
}

/**
 * Lets a service stay among the providers of one of the app's own modules. It is then built there,
 * with that module's providers, and once. Whoever injects it gets what any caller of it gets.
 */
export class FeatureModules {
  private readonly links: readonly ScannedModule[];
  private readonly own: readonly ScannedModule[];

  constructor(
    private readonly plan: ServerPlan,
    private readonly chain: ServiceModules,
    private readonly modules: readonly ScannedModule[],
  ) {
    const links = new Set(chain.byName.values());
    this.links = modules.filter(({ metatype }) => links.has(metatype));
    this.own = modules.filter(({ metatype }) => !links.has(metatype));
  }

  /** Adds its problems to the plan's. */
  adopt(): void {
    for (const link of this.links) hideAliases(link, link.providers.keys());
    // Every instance first, while each module still has what it declared.
    const housed = this.plan.local.flatMap((service) => this.house(service) ?? []);
    for (const entry of this.plan.catalog.values()) {
      const kept = housed.find(({ service, keepsToken }) => keepsToken && service.entry === entry);
      const others = this.providersOf(entry.token).filter((module) => module !== kept?.home);
      if (entry.token) this.redirect(entry, entry.token, others);
    }
    for (const each of housed) this.openCycle(each);
    this.houseEnhancers(housed);
  }

  /** Moves the instance to its module, if it has one. A lazy module comes too late, and finds no link. */
  private house(service: LocalService): Housed | undefined {
    const { entry, implementation, router } = service;
    if (!('type' in implementation)) return undefined;
    const declared = [implementation.type, entry.token].find((each) => this.providersOf(each)[0]);
    const [home] = this.providersOf(declared);
    const link = this.links.find(({ metatype }) => metatype === this.chain.byName.get(entry.name));
    if (!declared || !home || !link) return undefined;

    const instance = Symbol(`${entry.name} in ${home.name}`);
    // With no facade in between, the class keeps its token, so that a forwardRef() to it still works.
    const keepsToken = !router && declared === entry.token;
    provideIn(home, ...housedProvider(home, service, keepsToken ? declared : instance, this.plan));
    if (keepsToken) provideIn(home, { provide: instance, useExisting: declared });
    if (implementation.type !== entry.token)
      this.fitSwapped(implementation.type, { home, link, instance });

    lend(home, instance, link);
    const main = router ? instanceToken(entry.name) : (entry.token ?? serviceToken(entry.name));
    provideIn(link, { provide: main, useExisting: instance });
    // Nest has found the class's guards here too, where their providers are out of reach.
    link.injectables.clear();
    return { service, home, link, instance, keepsToken };
  }

  /** A class that `type` swaps in may count on `imports`, and its module needs no second instance. */
  private fitSwapped(
    type: Type,
    { home, link, instance }: Omit<Housed, 'service' | 'keepsToken'>,
  ): void {
    for (const each of link.imports) {
      if (each !== home && this.own.includes(each)) home.imports.add(each);
    }
    const isOwnService = this.plan.local.some(({ entry }) => entry.token === type);
    const isPlain = home.providers.get(type)?.metatype === type;
    if (isPlain && !isOwnService) provideIn(home, { provide: type, useExisting: instance });
  }

  /** For the modules that list a service's class and do not build the instance that callers get. */
  private redirect(entry: CatalogEntry, token: Type, modules: readonly ScannedModule[]): void {
    const { local, remote, elsewhere, issues } = this.plan;
    const { name } = entry;
    const [first] = modules;
    if (!first) return;
    if ([...local, ...remote].some((each) => each.entry === entry)) {
      for (const each of modules)
        provideIn(each, { provide: token, useExisting: serviceToken(name) });
    } else if (elsewhere.has(name)) {
      const message = `${first.name} provides "${name}", which another server publishes.`;
      issues.add({ code: 'missing', message, hint: 'Give that server a base-url.' });
    } else {
      for (const each of modules)
        provideIn(each, ...housedProvider(each, { entry }, token, this.plan));
      provideIn(first, registration(name, token));
    }
  }

  /** The facade cannot wait for an instance whose own providers inject the facade. */
  private openCycle({ service: { entry, router }, link, instance }: Housed): void {
    if (!router) return;
    const { isCircular, hasRequestScope } = needsOf(instance, this.modules);
    if (!isCircular) return;
    provideIn(link, ...reachWhenBuilt(entry.name, instance));
    if (!hasRequestScope) return;
    this.plan.issues.add({
      code: 'cycle',
      message: `"${entry.name}" is built for each request, and one of its own providers injects it.`,
      hint: 'Take away that cycle, or the request scope.',
    });
  }

  /** Nest has one instance of a guard for all the services' routes, so one that modules share stays. */
  private houseEnhancers(housed: readonly Housed[]): void {
    for (const module of this.own) {
      const homes = new Map<Type, Set<ScannedModule | undefined>>();
      for (const { metatype } of module.controllers.values()) {
        const name = metatype ? ServiceController.serviceOf(metatype) : undefined;
        if (name === undefined) continue;
        const home = housed.find(({ service }) => service.entry.name === name)?.home;
        for (const each of enhancersOf(metatype as Type)) {
          homes.set(each, new Set(homes.get(each)).add(home));
        }
      }
      for (const [enhancer, [home, ...others]] of homes) {
        if (home?.hasInjectable(enhancer) && others.length === 0)
          lendEnhancer(home, enhancer, module);
      }
    }
  }

  /** The modules that provide a class, those that export it first. */
  private providersOf(token: Type | undefined): ScannedModule[] {
    if (!token) return [];
    const rank = (module: ScannedModule): number => Number(!module.exports.has(token));
    return this.own.filter((each) => each.hasProvider(token)).sort((a, b) => rank(a) - rank(b));
  }
}

function reachWhenBuilt(name: string, instance: InjectionToken): TokenProvider[] {
  let settle: (instance: object) => void;
  const built = new Promise<object>((resolve) => (settle = resolve));
  const reach: Reach = () => built;
  return [
    { provide: reachToken(name), useValue: reach },
    {
      provide: Symbol(`${name} is built`),
      inject: [instance],
      useFactory: (it: object) => settle(it),
    },
  ];
}

/** For a service that only its own module asks for. */
function registration(name: string, token: Type): TokenProvider {
  return {
    provide: Symbol(`registration of ${name}`),
    inject: [ServiceStore, token],
    useFactory: (store: ServiceStore, service: unknown) => store.built(name, service),
  };
}
