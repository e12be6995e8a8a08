import { nodeRequest } from '@keel/platform';
import {
  Injectable,
  NotFoundException,
  type CanActivate,
  type ExecutionContext,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { Peers } from '../calls/peers.js';
import { isInternal, ServiceController } from '../controllers/service-controller.js';
import { METHOD_HEADER } from '../wire/protocol.js';
import { AppRoutes } from './app-routes.js';

/** Hides internal routes, and those of other listeners. It sees the handler that Nest chose, and not the URL. */
@Injectable()
export class ListenerGuard implements CanActivate {
  constructor(
    private readonly routes: AppRoutes,
    private readonly peers: Peers,
    private readonly adapterHost: HttpAdapterHost,
  ) {}

  canActivate(context: ExecutionContext): boolean {
    if (context.getType() !== 'http') return true;
    const request = context.getArgByIndex<object>(0);
    const raw = nodeRequest(request);
    const isServed = this.routes.serves(this.routes.listenerOf(raw), context.getClass());
    if (isServed && isMeant(raw.headers[METHOD_HEADER], context)) {
      // Read now, before any pipe changes the body.
      const { trust } = this.peers.senderOf(request);
      if (trust === 'proved' || !isInternal(context.getHandler())) return true;
    }
    const url = this.adapterHost.httpAdapter.getRequestUrl(request) as string;
    throw routeNotFound(raw.method, url);
  }
}

/** Word for word what Nest says where there is no route. */
export function routeNotFound(method = 'GET', url = '/'): NotFoundException {
  return new NotFoundException(`Cannot ${method} ${url}`);
}

/** A peer's call must never run another handler, whatever its path values happen to match. */
function isMeant(method: unknown, context: ExecutionContext): boolean {
  if (method === undefined) return true;
  const service = ServiceController.serviceOf(context.getClass());
  return (
    service !== undefined &&
    method === `${service}.${encodeURIComponent(context.getHandler().name)}`
  );
}
