// Nest has no hook between finding an app's modules and building their providers, which is the one
// moment when a provider of somebody else's module can still be replaced.
import type { DynamicModule, Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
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
  scanned(modules: readonly ScannedModule[]): void;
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
  // eslint-disable-next-line @typescript-eslint/no-extraneous-class -- a module is a class
  return class ScanListenerModule {
    static readonly [LISTENER]: ScanListener = {
      extraModule: (modules) => listener.extraModule(modules),
      scanned: (modules) => {
        if (!isHeard) checkProviderRecords(modules);
        isHeard = true;
        listener.scanned(modules);
      },
    };

    constructor() {
      relyOn('@nestjs/core', 'it finds the providers of a module in another way', () => isHeard);
    }
  };
}

/** Declares an alias and reads it back, as scanned-providers.ts reads the app's own. */
function checkProviderRecords([module]: readonly ScannedModule[]): void {
  relyOn('@nestjs/core', 'it records the providers of a module in another way', () => {
    const [provide, useExisting] = [Symbol('alias'), Symbol('original')];
    module?.addProvider({ provide, useExisting });
    const { isAlias, inject } = module?.providers.get(provide) ?? {};
    module?.providers.delete(provide);
    return isAlias === true && inject?.[0] === useExisting;
  });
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
    for (const listener of listeners) listener.scanned([...(lazy ?? all).values()]);
  };
  return (prototype[IS_HOOKED] = true);
}
