import { GlobalEnhancers, guardsOn } from '@keel/platform';
import {
  Injectable,
  UseGuards,
  type CanActivate,
  type ExecutionContext,
  type InjectionToken,
  type Type,
} from '@nestjs/common';
import { ApplicationConfig, ContextIdFactory, ModuleRef } from '@nestjs/core';
import { isObservable, lastValueFrom } from 'rxjs';

const UNSWAPPED = Symbol('the route without the swapped class');

interface Route {
  readonly controller: Type;
  readonly handler: object;
}

/**
 * Asks a route's guards again, and shows them the metadata of the first class alone. Nothing tells
 * a `@Public()` from a `@Roles()`, so only this keeps a swapped class from opening a route.
 */
@Injectable()
export class ContractGuard implements CanActivate {
  constructor(
    private readonly enhancers: GlobalEnhancers,
    private readonly config: ApplicationConfig,
    private readonly moduleRef: ModuleRef,
  ) {}

  /** Lets nobody through to `handler` whom `unswapped` would refuse. */
  static protect(controller: Type, handler: object, unswapped: Route): void {
    Reflect.defineMetadata(UNSWAPPED, unswapped, handler);
    UseGuards(ContractGuard)(controller, 'handler', { value: handler });
  }

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const route = Reflect.getMetadata(UNSWAPPED, context.getHandler()) as Route;
    const unswapped = Object.assign(Object.create(context) as ExecutionContext, {
      getClass: () => route.controller,
      getHandler: () => route.handler,
    });
    for (const guard of await this.guardsOf(route, context.getArgByIndex(0))) {
      const answer = await guard.canActivate(unswapped);
      const isAllowed = isObservable(answer)
        ? await lastValueFrom(answer, { defaultValue: false })
        : answer;
      if (!isAllowed) return false;
    }
    return true;
  }

  private async guardsOf({ controller, handler }: Route, request: object): Promise<CanActivate[]> {
    const contextId = ContextIdFactory.getByRequest(request);
    const resolve = (token: InjectionToken, strict: boolean): Promise<CanActivate> =>
      this.moduleRef.resolve(token, contextId, { strict });
    const scoped = this.config.getGlobalRequestGuards().map(({ token }) => resolve(token, false));
    const own = ([controller, handler].flatMap(guardsOn) as (Type | CanActivate)[]).map(
      async (guard) => (typeof guard === 'function' ? await resolve(guard, true) : guard),
    );
    return [...this.enhancers.appGuards(), ...(await Promise.all([...scoped, ...own]))];
  }
}
