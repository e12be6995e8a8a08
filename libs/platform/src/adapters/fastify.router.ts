import type { IncomingMessage, ServerResponse } from 'node:http';
import type { AbstractHttpAdapter } from '@nestjs/core';
import type FindMyWay from 'find-my-way';
import {
  servesHost,
  type DeclaredRoute,
  type RoutedRequest,
  type RouteHandler,
  type Router,
} from '../routes/route-handler.js';
import { relyOn } from '../versions/reliance.js';
import { fastifyRequestOf } from './request-facts.js';

type Tree = FindMyWay.Instance<FindMyWay.HTTPVersion.V1>;
type TreeConfig = FindMyWay.Config<FindMyWay.HTTPVersion.V1> & { useSemicolonDelimiter?: boolean };
type Strategy = FindMyWay.ConstraintStrategy<FindMyWay.HTTPVersion.V1>;
type Params = Record<string, string | undefined>;

interface FastifyRoute {
  readonly method: string | string[];
  readonly url: string;
  readonly constraints?: Record<string, unknown>;
  readonly handler: object;
}

interface FastifyApp {
  readonly initialConfig: TreeConfig & { readonly routerOptions?: TreeConfig };
  addHook(name: 'onRoute', hook: (route: FastifyRoute) => void): void;
}

/** A request that stands for another method or version than its own. */
type Probe = RoutedRequest & { readonly assumed?: { readonly version: unknown } };

/**
 * Feeds every route that Fastify registers, Nest's or not, to a second instance of its router,
 * find-my-way. Fastify's own `findRoute` does not say which route it found.
 */
export class FastifyRouter implements Router {
  private readonly app: FastifyApp;
  private readonly early: FastifyRoute[] = [];
  private readonly unclaimed = new Map<string, DeclaredRoute[]>();
  private readonly versions = new Set<unknown>([undefined]);
  private previous: { route: FastifyRoute; declared: DeclaredRoute | undefined } | undefined;
  private tree: Tree | undefined;

  constructor(private readonly adapter: AbstractHttpAdapter) {
    this.app = adapter.getInstance<FastifyApp>();
    this.app.addHook('onRoute', (route) => {
      if (this.tree) this.add(this.tree, route);
      else this.early.push({ ...route });
    });
  }

  async load(routes: readonly DeclaredRoute[]): Promise<DeclaredRoute[]> {
    relyOn(
      'fastify',
      'its onRoute hook sees no route',
      () => routes.length === 0 || this.early.length > 0,
    );
    for (const route of routes) {
      const key = `${route.method} ${route.path}`;
      this.unclaimed.set(key, [...(this.unclaimed.get(key) ?? []), route]);
      for (const version of [route.version].flat()) this.versions.add(version);
    }
    const { default: createTree } = await import('find-my-way');
    this.tree = createTree(this.treeConfig());
    for (const route of this.early.splice(0)) this.add(this.tree, route);
    return [...this.unclaimed.values()].flat();
  }

  match(request: RoutedRequest, method: string): RouteHandler | undefined {
    return this.lookUp(method === request.method ? request : probe(request, { method }));
  }

  matchAnyVersion(request: RoutedRequest, method: string): RouteHandler[] {
    const found = [...this.versions].flatMap(
      (version) => this.lookUp(probe(request, { method, assumed: { version } })) ?? [],
    );
    return [...new Set(found)];
  }

  private lookUp(request: Probe): RouteHandler | undefined {
    const route = this.tree?.lookup(request as IncomingMessage, {} as ServerResponse) as
      DeclaredRoute | undefined;
    // Nest cannot pass a request for another host on to a later route here: it answers 404.
    return route && servesHost(route, () => this.hostnameOf(request)) ? route.target : undefined;
  }

  private add(tree: Tree, route: FastifyRoute): void {
    const declared = this.claim(route);
    // Where Nest has wrapped the handler, and so hidden its metadata, it refuses empty parameters.
    const needsParams = Reflect.getMetadataKeys(route.handler).length === 0;
    const answer = (_request: unknown, _response: unknown, params: Params): unknown =>
      needsParams && hasEmptyParam(params) ? undefined : declared;
    const { method, url, constraints = {} } = route;
    try {
      tree.on(method as FindMyWay.HTTPMethod, url, { constraints }, answer);
    } catch {
      // A duplicate, which Fastify reports itself, or a constraint that a plugin added later.
    }
  }

  /** Nest registers routes in their declared order, and Fastify adds a HEAD after each GET. */
  private claim(route: FastifyRoute): DeclaredRoute | undefined {
    const { previous } = this;
    if (
      route.method === 'HEAD' &&
      previous?.route.handler === route.handler &&
      previous.route.url === route.url
    ) {
      return previous.declared;
    }
    const method = typeof route.method === 'string' ? route.method : 'ALL';
    const declared = this.unclaimed.get(`${method} ${route.url}`)?.shift();
    this.previous = { route, declared };
    return declared;
  }

  private treeConfig(): TreeConfig {
    const { routerOptions: nested = {}, ...top } = this.app.initialConfig;
    // Both places hold defaults for what the other was given, so a changed value wins.
    const isOn = (key: keyof TreeConfig): boolean => top[key] === true || nested[key] === true;
    const { versionConstraint } = this.adapter as unknown as { versionConstraint: Strategy };
    relyOn(
      '@nestjs/platform-fastify',
      'it tells the versions of a route apart in another way',
      () => 'deriveConstraint' in versionConstraint,
    );
    const version: Strategy = {
      ...versionConstraint,
      deriveConstraint: (request) => {
        const { assumed } = request as Probe;
        return assumed ? (assumed.version as string) : versionConstraint.deriveConstraint(request);
      },
    };
    const own = Object.entries({ ...top.constraints, ...nested.constraints }).map(
      ([name, strategy]) => [name, { ...strategy }] as const,
    );
    return {
      caseSensitive: top.caseSensitive !== false && nested.caseSensitive !== false,
      ignoreTrailingSlash: isOn('ignoreTrailingSlash'),
      ignoreDuplicateSlashes: isOn('ignoreDuplicateSlashes'),
      useSemicolonDelimiter: isOn('useSemicolonDelimiter'),
      allowUnsafeRegex: true,
      maxParamLength: [nested.maxParamLength, top.maxParamLength].find(
        (length) => length && length !== 100,
      ),
      constraints: { ...Object.fromEntries(own), version },
      querystringParser: () => undefined,
      defaultRoute: () => undefined,
    };
  }

  private hostnameOf({ headers, socket }: RoutedRequest): string | undefined {
    return fastifyRequestOf(this.app, { headers, socket: socket ?? {} }).hostname;
  }
}

function probe(request: RoutedRequest, changes: Partial<Probe>): Probe {
  const { url, headers, socket } = request;
  return { url, headers, socket, ...changes };
}

function hasEmptyParam(params: Params): boolean {
  return Object.keys(params).some((name) => name !== '*' && params[name] === '');
}
