import type { Type } from '@nestjs/common';
import type { MiddlewareReference } from 'nest-keel/middleware';

const ROUTE = 'nest-keel:route';

/** What `@Route()` takes besides the route. */
export interface RouteOptions {
  /** Named middleware that runs after the service's own. Default: none. */
  middlewares?: readonly MiddlewareReference[];
  /** Whether a call that got no answer may be sent again. Default: for GET, HEAD and OPTIONS. */
  idempotent?: boolean;
  /** Answers only servers that have the deployment's `calls.secret`, and is a 404 to others. Default false. */
  internal?: boolean;
  /** The status of a success. Default: 201 for POST, otherwise 200. */
  status?: number;
}

export interface RouteDeclaration {
  readonly route: string | undefined;
  readonly options: RouteOptions;
}

/**
 * Serves a method of a `@Service()`.
 * @param route `'METHOD /path/{parameter}'`, or a bare path for GET. Default: the route that the
 * convention has for the method's name, or else `POST /{resource}/actions/snake_case_name`.
 */
export function Route(route?: string, options: RouteOptions = {}): MethodDecorator {
  return (prototype, method) => {
    Reflect.defineMetadata(ROUTE, { route, options } satisfies RouteDeclaration, prototype, method);
  };
}

export function routeDeclarationOf(type: Type, method: string): RouteDeclaration | undefined {
  return Reflect.getMetadata(ROUTE, type.prototype as object, method) as
    RouteDeclaration | undefined;
}
