// Reads and changes the providers of modules that Nest has found and not yet built.
import { Scope, type InjectionToken, type Provider, type Type } from '@nestjs/common';
import * as injector from '@nestjs/core/injector/constants.js';
import { injectionsOf } from './class-metadata.js';
import type { ScannedModule } from './module-scan.js';

/** A provider in the form that names its token. */
export type TokenProvider = Exclude<Provider, Type>;

/** All that building one provider takes, directly or through others. */
export interface Needs {
  readonly isCircular: boolean;
  readonly hasRequestScope: boolean;
}

/** What a module has declared for a token, under another token. */
export function providerAs(
  module: ScannedModule,
  token: InjectionToken,
  provide: InjectionToken,
): TokenProvider {
  const { metatype, inject, isAlias, instance, scope, durable } =
    module.getProviderByKey<unknown>(token);
  if (isAlias && inject) return { provide, useExisting: inject[0] };
  if (inject) return { provide, inject, scope, durable, useFactory: metatype as () => unknown };
  return metatype
    ? { provide, scope, durable, useClass: metatype as Type }
    : { provide, useValue: instance };
}

/** Lets `module` inject a provider of `owner`. */
export function lend(owner: ScannedModule, token: symbol, module: ScannedModule): void {
  owner.exports.add(token);
  module.imports.add(owner);
}

/** Has `owner` build a guard, an interceptor, a pipe or a filter of the controllers in `module`. */
export function lendEnhancer(owner: ScannedModule, enhancer: Type, module: ScannedModule): void {
  const token = Symbol(enhancer.name);
  owner.addProvider({ provide: token, useClass: enhancer });
  lend(owner, token, module);
  module.replace(enhancer, { isProvider: false, inject: [token], useFactory: (it: unknown) => it });
}

/** It follows a token into every module that has it, so it may find more than Nest will build. */
export function needsOf(token: InjectionToken, modules: readonly ScannedModule[]): Needs {
  const providersOf = (each: unknown): ReturnType<ScannedModule['getProviderByKey']>[] =>
    modules.flatMap(({ providers }) => providers.get(each as InjectionToken) ?? []);
  const injectedBy = (each: unknown): unknown[] =>
    providersOf(each).flatMap(({ inject, metatype }): unknown[] => {
      if (inject) return inject.map((it) => (typeof it === 'object' ? it.token : it));
      return metatype ? injectionsOf(metatype as Type).map((it) => it.token) : [];
    });
  const needed = new Set(injectedBy(token));
  for (const each of needed) for (const next of injectedBy(each)) needed.add(next);
  return {
    isCircular: needed.has(token),
    hasRequestScope: [token, ...needed]
      .flatMap(providersOf)
      .some(({ scope }) => scope === Scope.REQUEST),
  };
}

/** A provider's instance, from the moment when it is built. */
export function builtInstance(
  module: ScannedModule,
  token: InjectionToken,
): { readonly instance: unknown } | undefined {
  const provider = module.getProviderByKey<unknown>(token);
  return provider.getInstanceByContextId(injector.STATIC_CONTEXT).isResolved ? provider : undefined;
}
