import { TenantMismatchError } from '@keel/db-errors';
import {
  hookPipelines,
  hookSockets,
  isEventStream,
  withBypass,
  type AroundHandler,
  type BuiltHandler,
} from '@keel/platform';
import { Injectable, type ArgumentsHost, type NestInterceptor } from '@nestjs/common';
import { ApplicationConfig, ExternalContextCreator, ModulesContainer } from '@nestjs/core';
import { CacheInterceptors, isCacheInterceptor } from '../caches/cache-interceptors.js';
import { AmbientContext } from '../context/ambient-context.js';
import { enterFor } from '../context/lazy-results.js';
import { arrivalOf, noteUpgrade, socketArrival, type Arrival } from '../sources/arrival.js';
import { refusing, TenantResolver } from '../sources/tenant-resolver.js';
import { TenantInterceptor } from './tenant.interceptor.js';

/** Brings the tenant to every step that Nest runs for a handler, on every transport. */
@Injectable()
export class TenantPipeline {
  constructor(
    private readonly context: AmbientContext,
    private readonly resolver: TenantResolver,
    private readonly interceptor: TenantInterceptor,
    private readonly caches: CacheInterceptors,
    modules: ModulesContainer,
    creator: ExternalContextCreator,
    config: ApplicationConfig,
  ) {
    const around = (host: ArgumentsHost, step: () => unknown): unknown =>
      this.run(arrivalOf(host), step);
    hookPipelines(modules, creator, {
      aroundGuard: around,
      aroundFilter: (host, filter, error) =>
        // The filter that gets this error must not run as the tenant that one source named.
        error instanceof TenantMismatchError
          ? enterFor(context.entering(refusing(error)), filter)
          : around(host, filter),
      interceptors: (declared, built) => this.interceptors(declared, built),
    });
    hookSockets(config, {
      onConnect: (client, request, handle) => {
        noteUpgrade(client, request);
        return this.run(socketArrival(client), handle);
      },
      onDisconnect: (client, handle) => this.run(socketArrival(client), handle),
    });
  }

  private run(arrival: Arrival | undefined, step: () => unknown): unknown {
    const ambient = this.resolver.soFar(arrival);
    return ambient ? enterFor(this.context.entering(ambient), step) : step();
  }

  /** Ours is in every list, and ahead of every cache. */
  private interceptors(
    declared: readonly NestInterceptor[],
    built: BuiltHandler,
  ): NestInterceptor[] {
    const { interceptor, caches } = this;
    const others = declared.filter((each) => each !== interceptor);
    const places = [
      Math.max(declared.indexOf(interceptor), 0),
      others.findIndex(isCacheInterceptor),
    ];
    const around: AroundHandler = (execution, handle) => interceptor.around(execution, handle);
    const isEvents = isEventStream(built);
    // Elsewhere Nest's Observable changes nothing, and it keeps the context for a returned generator.
    const own = withBypass(interceptor, (type) =>
      isEvents || type === 'ws' || type === 'rpc' ? around : undefined,
    );
    return others
      .map((each) => (isCacheInterceptor(each) ? caches.keyed(each, built) : each))
      .toSpliced(Math.min(...places.filter((place) => place !== -1)), 0, own);
  }
}
