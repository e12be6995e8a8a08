import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import { RequestContext, RequestHook, RouteTable, withoutQuery } from '@keel/platform';
import {
  Inject,
  Injectable,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
} from '@nestjs/common';
import { RemoteCaller } from '../calls/remote-caller.js';
import { ReverseProxy } from '../edge/reverse-proxy.js';
import { StaticMount } from '../edge/static-mount.js';
import { isUnder } from '../edge/url-prefix.js';
import type { ListenerPlan } from '../topology/listener-plan.js';
import { SERVER_PLAN, type ServerPlan } from '../topology/server-plan.js';
import { AppRoutes } from './app-routes.js';
import { routeNotFound } from './listener.guard.js';

type Edge = ReverseProxy | StaticMount;

/** Takes a request that no route of its listener does: for a proxy, a mount or a 404. */
@Injectable()
export class EdgeStage implements OnApplicationBootstrap, OnApplicationShutdown {
  /** The longest prefix first. */
  private readonly edges = new Map<ListenerPlan | undefined, readonly Edge[]>();
  private readonly hiding = new Set<ListenerPlan | undefined>();

  constructor(
    @Inject(SERVER_PLAN) private readonly plan: ServerPlan,
    private readonly routes: AppRoutes,
    private readonly remote: RemoteCaller,
    private readonly table: RouteTable,
    private readonly hook: RequestHook,
  ) {}

  async onApplicationBootstrap(): Promise<void> {
    const routePaths = [...this.routes.all.map(({ path }) => path), ...this.remote.peerPaths];
    for (const listener of this.plan.listeners) {
      const prefixes = listener.mounts.map(({ prefix }) => prefix);
      const edges: Edge[] = [
        ...listener.mounts.map((mount) => new StaticMount(mount, routePaths, prefixes)),
        ...(await Promise.all(listener.proxies.map((proxy) => ReverseProxy.create(proxy)))),
      ];
      edges.sort((one, other) => other.prefix.length - one.prefix.length);
      if (edges.length > 0) this.edges.set(listener, edges);
      if (this.routes.hidesAny(listener)) this.hiding.add(listener);
    }
    if (this.edges.size + this.hiding.size === 0) return;
    this.hook.use('deploy', (request, response, next) => this.serve(request, response, next));
  }

  onApplicationShutdown(): void {
    for (const edge of [...this.edges.values()].flat()) {
      if (edge instanceof ReverseProxy) edge.close();
    }
  }

  /** Proxies a WebSocket and returns true, if a proxy covers it. */
  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): boolean {
    const proxy = this.covering(request).find((edge) => edge instanceof ReverseProxy);
    proxy?.upgrade(request, socket, head);
    return proxy !== undefined;
  }

  private covering(request: IncomingMessage): readonly Edge[] {
    const path = withoutQuery(request.url ?? '');
    const edges = this.edges.get(this.routes.listenerOf(request));
    return edges?.filter(({ prefix }) => isUnder(path, prefix)) ?? [];
  }

  private serve(
    request: IncomingMessage,
    response: ServerResponse,
    next: (error?: unknown) => void,
  ): void {
    const listener = this.routes.listenerOf(request);
    const edges = this.covering(request);
    // What an earlier stage refused, such as a rate limit, is on its way to the app's filters.
    const isRefused = RequestContext.of(request)?.stageFailure !== undefined;
    if (isRefused || (edges.length === 0 && !this.hiding.has(listener))) {
      next();
      return;
    }
    const route = this.table.match(request);
    if (!route) {
      serveByFirst(edges, request, response, next);
    } else if (this.routes.serves(listener, route.controller)) {
      next();
    } else {
      // ListenerGuard has the last word, but the route's Nest middleware would run before it.
      serveByFirst(edges, request, response, (error) =>
        next(error ?? routeNotFound(request.method, request.url)),
      );
    }
  }
}

function serveByFirst(
  [edge, ...rest]: readonly Edge[],
  request: IncomingMessage,
  response: ServerResponse,
  next: (error?: unknown) => void,
): void {
  if (!edge) {
    next();
    return;
  }
  edge.serve(request, response, (error) => {
    if (error !== undefined) {
      next(error);
      return;
    }
    try {
      serveByFirst(rest, request, response, next);
    } catch (failure) {
      // After a look at the disk, the hook is no longer on the stack to catch this.
      next(failure);
    }
  });
}
