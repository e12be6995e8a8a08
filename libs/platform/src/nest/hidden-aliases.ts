// DiscoveryService lists an instance once for each of its tokens, and @nestjs/schedule, among others,
// then registers its jobs as many times.
import { DiscoveryService } from '@nestjs/core';
import type { ScannedModule } from './module-scan.js';

// Registered symbols, so that the ESM and CommonJS builds agree if a process loads both.
const IS_HIDDEN = Symbol.for('nest-keel.alias-is-hidden');
const IS_HOOKED = Symbol.for('nest-keel.discovery-is-hooked');

interface Listed {
  readonly isAlias: boolean;
  [IS_HIDDEN]?: true;
}

interface Discovery {
  getProviders: (this: Discovery, ...args: unknown[]) => Listed[];
  [IS_HOOKED]?: true;
}

/** Keeps those of these providers that are aliases out of `DiscoveryService.getProviders()`. */
export function hideAliases(module: ScannedModule, tokens: Iterable<unknown>): void {
  hookDiscovery(DiscoveryService.prototype as unknown as Discovery);
  for (const token of tokens) {
    const provider: Listed | undefined = module.providers.get(token as symbol);
    if (provider) provider[IS_HIDDEN] = true;
  }
}

function hookDiscovery(prototype: Discovery): void {
  if (prototype[IS_HOOKED]) return;
  prototype[IS_HOOKED] = true;
  const { getProviders } = prototype;
  prototype.getProviders = function (...args) {
    // A test's override makes an alias a provider in its own right.
    return getProviders.apply(this, args).filter((each) => !(each.isAlias && each[IS_HIDDEN]));
  };
}
