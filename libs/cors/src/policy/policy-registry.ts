import type { IncomingMessage } from 'node:http';
import { didYouMean, isRecord } from '@keel/options';
import type { MaybePromise } from '@keel/promises';
import type { CorsOptions } from '../options/cors.options.js';
import type { ModuleSettings } from '../options/module.schema.js';
import { CompiledPolicy } from './compiled-policy.js';
import { compilePolicy } from './create-policy.js';
import { attempt, refuseAll, type Rules } from './verdict.js';

const MODULE_POLICY = "the module's policy";

export const NO_POLICY = refuseAll({ policy: 'CorsModule', reason: 'no-policy' });

/** An app's policies, and the choice among them for a route that has none of its own. */
export class PolicyRegistry {
  private readonly named = new Map<string, CompiledPolicy>();
  /** Undefined until the module is given options: such requests are then left to the app. */
  private fallback: Rules | undefined;
  private resolver: ModuleSettings['resolvePolicy'];

  get hasResolver(): boolean {
    return this.resolver !== undefined;
  }

  /** Takes the start-up options. A `replace` that came sooner stands, as if it had come later. */
  load({ policy, policies, resolvePolicy }: ModuleSettings): void {
    this.fallback ??= policy ? new CompiledPolicy(policy, MODULE_POLICY) : NO_POLICY;
    this.resolver = resolvePolicy;
    for (const [name, settings] of policies) {
      if (!this.has(name)) this.named.set(name, new CompiledPolicy(settings, describePolicy(name)));
    }
  }

  /** @throws ConfigError, and then changes nothing. */
  replace(options: CorsOptions, name: string | undefined): void {
    const subject = 'CorsService.reconfigure';
    if (name !== undefined)
      this.named.set(name, compilePolicy(subject, options, describePolicy(name)));
    else if (isRecord(options) && Object.keys(options).length === 0) this.fallback = NO_POLICY;
    else this.fallback = compilePolicy(subject, options, MODULE_POLICY);
  }

  has(name: string): boolean {
    return this.named.has(name);
  }

  /** A named policy, or the module's. @throws Error for an unknown name. */
  get(name: string | undefined): Rules {
    if (name === undefined) return this.fallback ?? NO_POLICY;
    const policy = this.named.get(name);
    if (policy) return policy;
    throw new Error(`There is no CORS policy named ${JSON.stringify(name)}. ${this.suggest(name)}`);
  }

  suggest(name: string): string {
    return didYouMean(name, this.named.keys()) ?? "Add it to CorsModule's policies.";
  }

  /** The rules of `resolvePolicy`, or else the module's. */
  choose(request: IncomingMessage): MaybePromise<Rules | undefined> {
    const { resolver } = this;
    if (!resolver) return this.fallback;
    // With no Origin there is nothing to decide, so the app is spared its look-up.
    if (request.headers.origin === undefined) return NO_POLICY;
    return attempt(
      () => resolver(request),
      (choice) => this.rulesFor(choice),
      (error) => refuseAll({ policy: 'resolvePolicy', reason: 'resolver-failed', error }),
    );
  }

  private rulesFor(choice: unknown): Rules {
    if (choice instanceof CompiledPolicy) return choice;
    if (choice === undefined || choice === null) return this.get(undefined);
    if (typeof choice === 'string') return this.get(choice);
    throw new Error('resolvePolicy must return a name, undefined or createCorsPolicy(options).');
  }
}

/** How messages speak of a named policy, or of the module's. */
export function describePolicy(name: string | undefined): string {
  return name === undefined ? MODULE_POLICY : `the policy ${JSON.stringify(name)}`;
}
