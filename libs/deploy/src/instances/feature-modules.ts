import type { IssueCollector } from '@keel/options';
import { injectionsOf, lend, providerAs, type ScannedModule } from '@keel/platform';
import type { InjectionToken, Provider, Type } from '@nestjs/common';
import { SERVICE_CONFIG, serviceToken } from '../services/inject-service.decorator.js';
import type { CatalogEntry } from '../services/service-catalog.js';
import type { Reach } from '../services/service-facade.js';
import type { LocalService, ServerPlan } from '../topology/server-plan.js';
import {
  instanceToken,
  privateProviders,
  reachToken,
  type ServiceModules,
} from './service-modules.js';
import { ServiceStore } from './service-store.js';

/**
 * Lets a service stay among the providers of one of the app's own modules. It is then built there,
 * with that module's providers, and once. Whoever injects it gets what any caller of it gets.
 */
export class FeatureModules {
  private readonly own: readonly ScannedModule[];
  /** Which service each module's `config` and `depends-on` providers are for. */
  private readonly claims = new Map<ScannedModule, Map<unknown, string>>();

  constructor(
    private readonly plan: ServerPlan,
    private readonly chain: ServiceModules,
    private readonly modules: readonly ScannedModule[],
  ) {
    const links = new Set(chain.byName.values());
    this.own = modules.filter(({ metatype }) => !links.has(metatype));
  }

  /** @param isLazy The app is running, so its services are built already. */
  adopt(issues: IssueCollector, isLazy: boolean): void {
    const { local, remote, catalog, elsewhere } = this.plan;
    // Every instance first, while each module still has what it declared.
    const kept = new Map(isLazy ? [] : local.map((each) => [each.entry, this.house(each, issues)]));
    const planned = new Set([...local, ...remote].map(({ entry }) => entry));
    for (const entry of catalog.values()) {
      const { name, token } = entry;
      const providers = this.providersOf(token);
      if (!token || !providers[0]) continue;
      if (planned.has(entry)) {
        for (const module of providers.filter((each) => each !== kept.get(entry))) {
          module.addProvider({ provide: token, useExisting: serviceToken(name) });
        }
      } else if (elsewhere.has(name)) {
        const message = `${providers[0].name} provides "${name}", which another server publishes.`;
        issues.add({ code: 'missing', message, hint: 'Give that server a base-url.' });
      } else {
        providers[0].addProvider(registration(entry, token));
      }
    }
  }

  /** Moves the instance to its module, if it has one. Gives that module if it keeps the class's token. */
  private house(service: LocalService, issues: IssueCollector): ScannedModule | undefined {
    const { entry, implementation, router } = service;
    if (!('type' in implementation)) return undefined;
    const declared = [implementation.type, entry.token].find((each) => this.providersOf(each)[0]);
    const [home] = this.providersOf(declared);
    const link = this.modules.find(
      ({ metatype }) => metatype === this.chain.byName.get(entry.name),
    );
    if (!declared || !home || !link) return undefined;

    const housed = Symbol(`${entry.name} in ${home.name}`);
    // With no facade in between, the class keeps its token, so that a forwardRef() to it still works.
    const keepsToken = !router && declared === entry.token;
    const provide = keepsToken ? declared : housed;
    const isAsDeclared = declared === implementation.type && declared === entry.token;
    home.addProvider(
      isAsDeclared
        ? providerAs(home, declared, provide)
        : { provide, useClass: implementation.type },
    );
    if (keepsToken) home.addProvider({ provide: housed, useExisting: declared });
    this.addPrivateProviders(home, entry, implementation.type, issues);

    lend(home, housed, link);
    const main = router ? instanceToken(entry.name) : (entry.token ?? serviceToken(entry.name));
    link.addProvider({ provide: main, useExisting: housed });
    if (router) for (const each of reachWhenBuilt(entry.name, housed)) link.addProvider(each);
    return keepsToken ? home : undefined;
  }

  private addPrivateProviders(
    home: ScannedModule,
    entry: CatalogEntry,
    type: Type,
    issues: IssueCollector,
  ): void {
    const claims = this.claims.get(home) ?? new Map<unknown, string>();
    this.claims.set(home, claims);
    const injected = injectionsOf(type).map(({ token }) => token);
    for (const provider of privateProviders(entry, this.plan)) {
      if (!injected.includes(provider.provide)) continue;
      const other = claims.get(provider.provide);
      claims.set(provider.provide, entry.name);
      if (other === undefined && !home.hasProvider(provider.provide)) {
        home.addProvider(provider);
        continue;
      }
      const key = provider.provide === SERVICE_CONFIG ? 'config' : 'depends-on';
      const message = `The "${key}" of "${entry.name}" would also reach ${other ?? 'others'} in ${home.name}.`;
      issues.add({ code: 'conflict', message, hint: 'Give the service a module of its own.' });
    }
  }

  /** The modules that provide a class, those that export it first. */
  private providersOf(token: Type | undefined): ScannedModule[] {
    if (!token) return [];
    const rank = (module: ScannedModule): number => Number(!module.exports.has(token));
    return this.own.filter((each) => each.hasProvider(token)).sort((a, b) => rank(a) - rank(b));
  }
}

/** The facade does not wait for the instance, which may itself inject a provider that injects the facade. */
function reachWhenBuilt(name: string, housed: InjectionToken): Provider[] {
  let settle: (instance: object) => void;
  const built = new Promise<object>((resolve) => (settle = resolve));
  const reach: Reach = () => built;
  return [
    { provide: reachToken(name), useValue: reach },
    {
      provide: Symbol(`${name} is built`),
      inject: [housed],
      useFactory: (it: object) => settle(it),
    },
  ];
}

/** For a service that only its own module asks for. */
function registration({ name }: CatalogEntry, token: Type): Provider {
  return {
    provide: Symbol(`registration of ${name}`),
    inject: [ServiceStore, token],
    useFactory: (store: ServiceStore, service: unknown) => store.built(name, service),
  };
}
