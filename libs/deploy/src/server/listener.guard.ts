import { nodeRequest } from '@keel/platform';
import {
  Injectable,
  NotFoundException,
  type CanActivate,
  type ExecutionContext,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { CarriedTenant } from '../calls/carried-tenant.js';
import { ServiceController } from '../controllers/service-controller.js';
import { METHOD_HEADER } from '../wire/protocol.js';
import { AppRoutes } from './app-routes.js';

/** Hides the routes of other listeners. It sees the handler that Nest chose, and not the URL. */
@Injectable()
export class ListenerGuard implements CanActivate {
  constructor(
    private readonly routes: AppRoutes,
    private readonly tenant: CarriedTenant,
    private readonly adapterHost: HttpAdapterHost,
  ) {}

  canActivate(context: ExecutionContext): boolean {
    if (context.getType() !== 'http') return true;
    const request = context.getArgByIndex<object>(0);
    const raw = nodeRequest(request);
    const isServed = this.routes.serves(this.routes.listenerOf(raw), context.getClass());
    if (isServed && isMeant(raw.headers[METHOD_HEADER], context)) {
      // Read now, before any pipe changes the body, in case the service has to pass it on.
      this.tenant.claimOf(request);
      return true;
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
