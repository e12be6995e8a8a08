import type { IncomingMessage } from 'node:http';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { fastifySymbol } from './fastify-symbol.js';

interface MatchedRequest {
  /** Express. */
  readonly route?: { readonly path: string };
  /** Fastify. */
  readonly routeOptions?: { readonly url?: string };
}

interface Addressed {
  readonly ip?: string;
  readonly hostname?: string;
}

/** The path, as declared, of the route that the adapter chose for its request: `/users/:id`. */
export function declaredPathOf(request: object): string | undefined {
  const { route, routeOptions } = request as MatchedRequest;
  return 'rawHeaders' in request ? route?.path : routeOptions?.url;
}

/**
 * The `ip` that the adapter gives a request, by its own `trust proxy` or `trustProxy` setting.
 * It works on Node's request, before the adapter has seen it.
 */
export function clientAddressOf(
  adapter: AbstractHttpAdapter,
  request: IncomingMessage,
): string | undefined {
  if (adapter.getType() === 'fastify') return fastifyRequestOf(adapter.getInstance(), request).ip;
  const own = { headers: request.headers, socket: request.socket };
  const prototype = adapter.getInstance<{ request: object }>().request;
  return (Object.setPrototypeOf(own, prototype) as Addressed).ip;
}

/** A request with Fastify's own getters, the only things that know its `trustProxy` setting. */
export function fastifyRequestOf(app: object, raw: { headers: object; socket: object }): Addressed {
  const { prototype } = Reflect.get(app, fastifySymbol(app, 'Request')) as { prototype: object };
  return Object.setPrototypeOf({ raw }, prototype) as Addressed;
}
