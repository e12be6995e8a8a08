// What Nest's decorators have recorded on a route's handler.
import { RequestMethod, type NestInterceptor } from '@nestjs/common';
import type { RouteHandler } from '../routes/route-handler.js';
import { KEYS, metadataList } from './metadata-keys.js';

type Route = Pick<RouteHandler, 'controller'> & { readonly handler: object };

/** What a route's decorators say of its reply. */
export interface ReplyDecorators {
  /** The result is not a body: it is events, a redirect's target or a view's variables. */
  readonly hasNoBody: boolean;
  readonly hasHttpCode: boolean;
  /** That of `@HttpCode()`, or else Nest's default. */
  readonly status: number;
  /** The argument of `@SerializeOptions()`. */
  readonly serializeOptions: object | undefined;
}

export function replyDecoratorsOf({ controller, handler }: Route): ReplyDecorators {
  const nearest = (key: string): unknown =>
    Reflect.getMetadata(key, handler) ?? Reflect.getMetadata(key, controller);
  const isPost = Reflect.getMetadata(KEYS.method, handler) === RequestMethod.POST;
  return {
    status: (nearest(KEYS.httpCode) as number | undefined) ?? (isPost ? 201 : 200),
    hasNoBody: [KEYS.sse, KEYS.redirect, KEYS.render].some(nearest),
    hasHttpCode: nearest(KEYS.httpCode) !== undefined,
    serializeOptions: nearest(KEYS.serializeOptions) as object | undefined,
  };
}

export function isEventStream({ handler }: Pick<Route, 'handler'>): boolean {
  return Boolean(Reflect.getMetadata(KEYS.sse, handler));
}

/** Whether it has `@Options()`. `@All()` does not count. */
export function isOptionsHandler({ handler }: Route): boolean {
  return Reflect.getMetadata(KEYS.method, handler) === RequestMethod.OPTIONS;
}

/** Makes an interceptor a handler's innermost, unless another app has given it one of that class. */
export function addLastInterceptor(handler: object, interceptor: NestInterceptor): void {
  const others = metadataList(KEYS.interceptors, handler);
  if (others.some((each) => each instanceof interceptor.constructor)) return;
  Reflect.defineMetadata(KEYS.interceptors, [...others, interceptor], handler);
}
