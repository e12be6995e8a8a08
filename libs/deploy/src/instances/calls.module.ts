import { KeelCoreModule } from '@keel/platform';
import {
  Module,
  type DynamicModule,
  type HttpException,
  type Provider,
  type Type,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { CallBoundary } from '../calls/call-boundary.js';
import { ForwardedHeaders } from '../calls/forwarded-headers.js';
import { LocalCaller } from '../calls/local-caller.js';
import { Peers } from '../calls/peers.js';
import { RemoteCaller } from '../calls/remote-caller.js';
import { SERVER_PLAN, type ServerPlan } from '../topology/server-plan.js';
import type { ServiceModules } from './service-modules.js';
import { ServiceRegistry } from './service-registry.js';
import { ServiceStore } from './service-store.js';

/** What services are found and called with. It is global, so it outlives them all. */
@Module({ imports: [KeelCoreModule] })
export class CallsModule {
  static of(
    plan: ServerPlan,
    errors: readonly Type<HttpException>[],
    chain: ServiceModules,
  ): DynamicModule {
    const providers: Provider[] = [
      { provide: SERVER_PLAN, useValue: plan },
      { provide: CallBoundary, useFactory: () => CallBoundary.create(errors) },
      {
        provide: ServiceStore,
        inject: [ModulesContainer],
        useFactory: (modules: ModulesContainer) =>
          ServiceStore.of(plan, (name) => chain.find(name, modules)),
      },
      {
        provide: ServiceRegistry,
        inject: [ServiceStore],
        useFactory: (store: ServiceStore) => new ServiceRegistry(store),
      },
      ForwardedHeaders,
      LocalCaller,
      Peers,
      RemoteCaller,
    ];
    return { module: CallsModule, global: true, providers, exports: providers };
  }
}
