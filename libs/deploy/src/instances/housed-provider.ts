import {
  hideAliases,
  injectionsOf,
  providerAs,
  withInjections,
  type ScannedModule,
  type TokenProvider,
} from '@keel/platform';
import type { InjectionToken } from '@nestjs/common';
import { hasOwnGuards } from '../controllers/swapped-class.js';
import type { CatalogEntry } from '../services/service-catalog.js';
import type { ServiceRouter } from '../services/service-router.js';
import type { ServerPlan } from '../topology/server-plan.js';
import { factoryProvider, privateProviders } from './service-modules.js';

/** Adds providers to a module, or replaces them. Discovery finds no instance twice by them. */
export function provideIn(module: ScannedModule, ...providers: TokenProvider[]): void {
  for (const provider of providers) module.addProvider(provider);
  const tokens = providers.map(({ provide }) => provide);
  hideAliases(module, tokens);
}

/** What builds a service in one of the app's modules: the class of `type`, or what that module declares. */
export function housedProvider(
  home: ScannedModule,
  { entry, router }: { entry: CatalogEntry; router?: ServiceRouter | undefined },
  provide: InjectionToken,
  plan: ServerPlan,
): TokenProvider[] {
  const { implementation, token } = entry;
  if (implementation && 'factory' in implementation)
    return [factoryProvider(provide, implementation.factory, entry)];
  if (!implementation || !('type' in implementation)) return [];

  const { type } = implementation;
  const provider = type === token ? providerAs(home, type, provide) : { provide, useClass: type };
  if (!('useClass' in provider)) return [provider];
  const { useClass } = provider;
  if (router && useClass !== type && hasOwnGuards(useClass, router)) {
    plan.issues.add({
      code: 'conflict',
      message: `The guards of ${useClass.name} would not run, though ${home.name} builds it for "${entry.name}".`,
      hint: 'List that class under "services", and name it as the "type" of the service.',
    });
  }
  const injected = injectionsOf(useClass).map((each) => each.token);
  const own = privateProviders(entry, plan).filter((each) => injected.includes(each.provide));
  if (own.length === 0) return [provider];

  // Under tokens of its own, so that its config and its `depends-on` reach nothing else in the module.
  const renamed = own.map((each) => ({ each, as: Symbol(`private to ${entry.name}`) }));
  const tokens = new Map(renamed.map(({ each, as }) => [each.provide, as]));
  return [
    { ...provider, useClass: withInjections(useClass, tokens) },
    ...renamed.map(({ each, as }) => ({ ...each, provide: as })),
  ];
}
