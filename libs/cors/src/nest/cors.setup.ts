import { GlobalEnhancers } from '@keel/platform';
import { Injectable } from '@nestjs/common';
import { CorsReporter } from '../http/cors.reporter.js';
import type { CorsModuleOptions } from '../options/cors.options.js';
import { parseModuleOptions } from '../options/module.schema.js';
import { isOpenByDefault } from '../options/policy.schema.js';
import { describePolicy, PolicyRegistry } from '../policy/policy-registry.js';
import { CorsOriginGuard } from './cors-origin.guard.js';

/** Gives the options of `forRoot` to the engine. */
@Injectable()
export class CorsSetup {
  private isApplied = false;

  constructor(
    private readonly registry: PolicyRegistry,
    private readonly reporter: CorsReporter,
    private readonly originGuard: CorsOriginGuard,
    private readonly enhancers: GlobalEnhancers,
  ) {}

  apply(options: CorsModuleOptions): void {
    if (this.isApplied) {
      throw new Error('CorsModule is set up twice. Call forRoot() once, and use @Cors for routes.');
    }
    this.isApplied = true;
    const settings = parseModuleOptions(options);
    this.registry.load(settings);
    const given = [[undefined, options] as const, ...Object.entries(options.policies ?? {})];
    for (const [name, policy] of given) {
      if (isOpenByDefault(policy)) this.reporter.foundDefaultOrigin(describePolicy(name));
    }
    this.reporter.isDebugging = settings.debug;
    // Not an APP_GUARD, which would slow every request of the apps that leave this off.
    if (settings.rejectDisallowedOrigins) this.enhancers.putFirst('origin-guard', this.originGuard);
  }
}
