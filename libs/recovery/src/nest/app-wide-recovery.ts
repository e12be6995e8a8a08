import { AdapterSetup, bindToGateways, RequestHook } from '@keel/platform';
import {
  Inject,
  Injectable,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { DetachedErrors } from '../detached/detached-errors.js';
import { MODULE_OPTIONS_TOKEN } from '../recovery.module-definition.js';
import { parseModuleOptions } from '../recovery.schema.js';
import { GatewayFilter } from './gateway.filter.js';
import { RecoveryEngine } from './recovery.engine.js';

/** What `forRoot` adds to the bare module: a policy for every route, transport and stray error. */
@Injectable()
export class AppWideRecovery implements OnApplicationBootstrap, OnApplicationShutdown {
  private readonly detached: DetachedErrors | undefined;

  constructor(
    @Inject(MODULE_OPTIONS_TOKEN) options: unknown,
    engine: RecoveryEngine,
    modules: ModulesContainer,
    hook: RequestHook,
    setup: AdapterSetup,
  ) {
    const settings = parseModuleOptions(options);
    engine.policies.setAppPolicy(settings);
    bindToGateways(modules, new GatewayFilter(engine));
    if (settings.detachedErrors !== 'off') {
      this.detached = new DetachedErrors(settings, engine, hook, setup);
    }
  }

  onApplicationBootstrap(): void {
    this.detached?.start();
  }

  onApplicationShutdown(): void {
    this.detached?.stop();
  }
}
