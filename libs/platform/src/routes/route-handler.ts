import type { IncomingMessage } from 'node:http';
import type { MaybePromise } from '@keel/promises';
import type { Type, VersioningOptions } from '@nestjs/common';

/** A method of a controller. */
export type HandlerFunction = (...args: never[]) => unknown;

/** A controller's method that serves routes. The route table has one such object for each. */
export interface RouteHandler {
  readonly controller: Type;
  /** What `ExecutionContext.getHandler()` gives. Controllers that inherit a method share it. */
  readonly handler: HandlerFunction;
  /** `UsersController.list`, for messages. */
  readonly name: string;
}

export type Version = NonNullable<VersioningOptions['defaultVersion']>;

/** One method and path that Nest registers for a handler. */
export interface DeclaredRoute {
  readonly target: RouteHandler;
  /** An HTTP method, or `ALL`. */
  readonly method: string;
  readonly path: string;
  readonly hosts: readonly RegExp[] | undefined;
  /** Set where a header or an extractor must name the version. A URI version is in the path. */
  readonly version: Version | undefined;
}

/** What routing reads from a request. */
export type RoutedRequest = Pick<IncomingMessage, 'method' | 'url' | 'headers'> &
  Partial<Pick<IncomingMessage, 'socket'>>;

/** A copy of an adapter's router that names handlers instead of calling them. */
export interface Router {
  /** Call it once Nest has registered the routes. Gives those that the adapter does not have. */
  load(
    routes: readonly DeclaredRoute[],
    versioning?: VersioningOptions,
  ): MaybePromise<DeclaredRoute[]>;
  match(request: RoutedRequest, method: string): RouteHandler | undefined;
  matchAnyVersion(request: RoutedRequest, method: string): RouteHandler[];
}

/** Whether a route's `@Controller({ host })`, if any, admits a host name. */
export function servesHost({ hosts }: DeclaredRoute, hostname: () => string | undefined): boolean {
  if (!hosts) return true;
  const name = hostname() ?? '';
  return hosts.some((host) => name.search(host) !== -1);
}
