import { Injectable, type OnModuleInit, type Type } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { declaredRoutes, discoverHandlers, type DiscoveredHandler } from '../nest/nest-routes.js';
import type {
  HandlerFunction,
  RoutedRequest,
  RouteHandler,
  Router,
} from '../routes/route-handler.js';
import { warnOfChange } from '../versions/reliance.js';
import { AdapterSetup } from './adapter-setup.js';

/**
 * Says which handler a request will reach, before Nest has routed it. Whatever grants access must
 * bind to the handler that Nest really chose, never to this table.
 */
@Injectable()
export class RouteTable implements OnModuleInit {
  private discovered: readonly DiscoveredHandler[] | undefined;
  private readonly byController = new Map<object, Map<object, RouteHandler>>();
  private router: Router | undefined;

  constructor(
    private readonly modules: ModulesContainer,
    private readonly config: ApplicationConfig,
    private readonly adapterHost: HttpAdapterHost,
    setup: AdapterSetup,
  ) {
    setup.add((_adapter, platform) => (this.router = platform.createRouter()));
  }

  /** Every handler of the app. */
  get handlers(): readonly RouteHandler[] {
    return this.discover();
  }

  async onModuleInit(): Promise<void> {
    if (!this.router) return;
    const { httpAdapter } = this.adapterHost;
    const routes = await declaredRoutes(this.discover(), this.config, (path) =>
      httpAdapter.normalizePath(path),
    );
    const [missed, ...more] = await this.router.load(routes, this.config.getVersioning());
    if (!missed) return;
    // Not an error: an app's own adapter may leave routes out, or register them elsewhere.
    warnOfChange(
      '@nestjs/core',
      `${missed.target.name} is not served at ${missed.method} ${missed.path}, so its own CORS ` +
        `policy, body limit and error settings may not apply (${more.length} more routes are like it)`,
    );
  }

  /** The entry for what `ExecutionContext.getClass()` and `getHandler()` give. */
  get(controller: object, handler: object): RouteHandler | undefined {
    this.discover();
    const entries = this.byController.get(controller);
    return entries?.get(handler) ?? entries?.get(declaredMethod(controller, handler));
  }

  /** The handler that the adapter's router will choose, or would choose for another method. */
  match(
    request: RoutedRequest,
    method: string = request.method ?? 'GET',
  ): RouteHandler | undefined {
    return this.router?.match(request, method);
  }

  /** As `match`, for every version that a header could name. A preflight has no such header. */
  matchAnyVersion(request: RoutedRequest, method: string): readonly RouteHandler[] {
    return this.router?.matchAnyVersion(request, method) ?? [];
  }

  private discover(): readonly DiscoveredHandler[] {
    if (this.discovered) return this.discovered;
    this.discovered = discoverHandlers(this.modules);
    for (const entry of this.discovered) {
      const entries = this.byController.get(entry.controller) ?? new Map<object, RouteHandler>();
      this.byController.set(entry.controller, entries.set(entry.handler, entry));
    }
    return this.discovered;
  }
}

/** Nest runs what the instance holds, which tracing or a constructor may have wrapped or bound. */
function declaredMethod(controller: object, handler: object): object {
  const methods = (controller as Type).prototype as Record<string, object | undefined>;
  return methods[(handler as HandlerFunction).name.replace(/^bound /, '')] ?? handler;
}
