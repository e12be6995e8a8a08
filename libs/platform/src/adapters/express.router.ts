import type { VersioningOptions } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { pathToRegexp } from 'path-to-regexp';
import { pathOf } from '../http/request-url.js';
import { PrefixIndex } from '../routes/prefix-index.js';
import {
  servesHost,
  type DeclaredRoute,
  type RoutedRequest,
  type RouteHandler,
  type Router,
} from '../routes/route-handler.js';
import { relyOn } from '../versions/reliance.js';

interface ExpressApp {
  /** The prototype of its requests. */
  readonly request: object;
  readonly router: {
    readonly caseSensitive?: boolean;
    readonly strict?: boolean;
    readonly stack?: readonly { readonly route?: { readonly path: unknown } }[];
  };
}

type ExpressRequest = RoutedRequest & { readonly hostname?: string };
type VersionFilter = (request: object, response: undefined, next: () => boolean) => unknown;

interface CompiledRoute extends DeclaredRoute {
  readonly pattern: RegExp;
  readonly versionFilter: VersionFilter | undefined;
}

/** Express tries its routes in order, and goes on past one whose host or version is another. */
export class ExpressRouter implements Router {
  private readonly app: ExpressApp;
  private routes = new PrefixIndex<CompiledRoute>([]);

  constructor(private readonly adapter: AbstractHttpAdapter) {
    this.app = adapter.getInstance<ExpressApp>();
  }

  load(routes: readonly DeclaredRoute[], versioning?: VersioningOptions): DeclaredRoute[] {
    relyOn('express', 'its router keeps its settings elsewhere', () =>
      ['caseSensitive', 'strict'].every((name) => name in this.app.router),
    );
    const { caseSensitive: sensitive = false, strict = false, stack = [] } = this.app.router;
    const compiled = routes.map((route) => {
      const { path } = route;
      const loose = strict || path === '/' ? path : path.replace(/\/+$/, '');
      return {
        ...route,
        pattern: pathToRegexp(loose, { sensitive, trailing: !strict }).regexp,
        versionFilter:
          route.version && versioning
            ? (this.adapter.applyVersionFilter(
                () => true,
                route.version,
                versioning,
              ) as unknown as VersionFilter)
            : undefined,
      };
    });
    this.routes = new PrefixIndex(compiled);
    const registered = new Set(stack.map(({ route }) => route?.path));
    return routes.filter(({ path }) => !registered.has(path));
  }

  match(request: RoutedRequest, method: string): RouteHandler | undefined {
    return this.find(request, method, (route) => this.servesVersion(route, request))?.target;
  }

  matchAnyVersion(request: RoutedRequest, method: string): RouteHandler[] {
    const found = new Set<RouteHandler>();
    this.find(request, method, ({ target, version }) => {
      found.add(target);
      return version === undefined;
    });
    return [...found];
  }

  private find(
    request: RoutedRequest,
    method: string,
    isFinal: (route: CompiledRoute) => boolean,
  ): CompiledRoute | undefined {
    const path = pathOf(request.url);
    if (path === '') return undefined;
    const hostname = (): string | undefined => this.extended(request).hostname;
    return this.routes
      .candidates(path)
      .find(
        (route) =>
          servesMethod(route, method) &&
          route.pattern.test(path) &&
          servesHost(route, hostname) &&
          isFinal(route),
      );
  }

  private servesVersion({ versionFilter }: CompiledRoute, request: RoutedRequest): boolean {
    try {
      return (
        !versionFilter || versionFilter(this.extended(request), undefined, () => false) === true
      );
    } catch {
      // An extractor that throws does so again when Nest routes, and is reported then.
      return false;
    }
  }

  /** The request as Express will show it, with `query`, `get()` and a `hostname` by `trust proxy`. */
  private extended({ method, url, headers, socket }: RoutedRequest): ExpressRequest {
    const own = { method, url, originalUrl: url, headers, socket: socket ?? {} };
    return Object.setPrototypeOf(own, this.app.request) as ExpressRequest;
  }
}

function servesMethod(route: DeclaredRoute, method: string): boolean {
  return (
    route.method === method ||
    route.method === 'ALL' ||
    (route.method === 'GET' && method === 'HEAD')
  );
}
