// Nest has no hook between finding an app's modules and building their providers, which is the one
// moment when a provider of somebody else's module can still be replaced.
import type { DynamicModule, InjectionToken, Provider, Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import * as injector from '@nestjs/core/injector/constants.js';
import * as scanning from '@nestjs/core/scanner.js';
import { relyOn } from '../versions/reliance.js';

// Registered symbols, so that the ESM and CommonJS builds agree if a process loads both.
const LISTENER = Symbol.for('nest-keel.scan-listener');
const IS_HOOKED = Symbol.for('nest-keel.scan-is-hooked');

export type ScannedModule = NonNullable<ReturnType<ModulesContainer['get']>>;

export interface ScanListener {
  /** Gives a global module to add, once the app's own are known. */
  extraModule(modules: readonly Type[]): Promise<DynamicModule | undefined>;
  /** Called before anything is built and before a test's overrides, and again for lazy modules. */
  scanned(modules: readonly ScannedModule[], isLazy: boolean): void;
}

type Modules = ReadonlyMap<string, ScannedModule>;

interface Scanner {
  readonly container: { getModules(): Modules };
  scanForModules(options: { moduleDefinition: DynamicModule }): Promise<unknown>;
  scanModulesForDependencies: (this: Scanner, lazy?: Modules) => Promise<void>;
  [IS_HOOKED]?: true;
}

/** A module that has `listener` told of the scan of each app that imports it. */
export function scanListenerModule(listener: ScanListener): Type {
  relyOn('@nestjs/core', 'it finds the modules of an app in another way', () =>
    hookScanner(scanning.DependenciesScanner.prototype as unknown as Scanner),
  );
  let isHeard = false;
  return class ScanListenerModule {
    static readonly [LISTENER]: ScanListener = {
      extraModule: (modules) => listener.extraModule(modules),
      scanned: (modules, isLazy) => {
        isHeard = true;
        listener.scanned(modules, isLazy);
      },
    };

    constructor() {
      relyOn('@nestjs/core', 'it finds the providers of a module in another way', () => isHeard);
    }
  };
}

/** What a module has declared for a token, under another token. */
export function providerAs(module: ScannedModule, token: Type, provide: InjectionToken): Provider {
  const { metatype, inject, isAlias, instance, scope } = module.getProviderByKey<unknown>(token);
  if (isAlias && inject) return { provide, useExisting: inject[0] };
  if (inject) return { provide, inject, scope, useFactory: metatype as () => unknown };
  return metatype
    ? { provide, scope, useClass: metatype as Type }
    : { provide, useValue: instance };
}

/** Lets `module` inject a provider of `owner`. */
export function lend(owner: ScannedModule, token: symbol, module: ScannedModule): void {
  owner.exports.add(token);
  module.imports.add(owner);
}

/** A provider's instance, from the moment when it is built. */
export function builtInstance(
  module: ScannedModule,
  token: InjectionToken,
): { readonly instance: unknown } | undefined {
  const provider = module.getProviderByKey<unknown>(token);
  return provider.getInstanceByContextId(injector.STATIC_CONTEXT).isResolved ? provider : undefined;
}

function hookScanner(prototype: Scanner): boolean {
  if (prototype[IS_HOOKED]) return true;
  const { scanModulesForDependencies: scan } = prototype as Partial<Scanner>;
  if (!scan || !('scanForModules' in prototype)) return false;
  prototype.scanModulesForDependencies = async function (lazy) {
    const all = this.container.getModules();
    const classes = [...all.values()].map(({ metatype }) => metatype);
    const listeners = classes.flatMap(
      (each) => (each as { [LISTENER]?: ScanListener })[LISTENER] ?? [],
    );
    for (const listener of lazy ? [] : listeners) {
      const moduleDefinition = await listener.extraModule(classes);
      if (moduleDefinition) await this.scanForModules({ moduleDefinition });
    }
    await scan.call(this, lazy);
    for (const listener of listeners) listener.scanned([...(lazy ?? all).values()], Boolean(lazy));
  };
  return (prototype[IS_HOOKED] = true);
}
