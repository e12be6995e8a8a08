import { addLastInterceptor, type RouteHandler } from '@keel/platform';
import type { CallHandler, ExecutionContext, NestInterceptor, Type } from '@nestjs/common';
import { plainToInstance, type ClassTransformOptions } from 'class-transformer';
import { map, type Observable } from 'rxjs';
import { Envelope } from './replies.js';
import { replyStatus, type SuccessEnvelope } from './reply-mark.js';
import { RouteRules } from './route-rules.js';

/**
 * Makes `@SerializeOptions({ type })` mean the data of `ok()`, `created()` and `page()`. Otherwise
 * the type's `@Exclude()` would apply to the envelope, and leave the data unfiltered.
 */
export class TypedDataInterceptor implements NestInterceptor {
  private readonly routes = new RouteRules();

  /** Goes last on each handler that needs it: no global interceptor is inside the serializer. */
  attachTo(handlers: readonly RouteHandler[]): void {
    for (const { controller, handler } of handlers) {
      const { type, schema } = this.routes.of(controller, handler).serializing;
      if (type ?? schema) addLastInterceptor(handler, this);
    }
  }

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const { serializing } = this.routes.of(context.getClass(), context.getHandler());
    return next.handle().pipe(
      map((result: unknown) => {
        if (replyStatus(result) === undefined) return result;
        if (serializing.type)
          return typed(result as SuccessEnvelope, serializing.type, serializing);
        if (serializing.schema) throw schemaOnEnvelope(context);
        return result;
      }),
    );
  }
}

function typed(reply: SuccessEnvelope, type: Type, options: ClassTransformOptions): object {
  const convert = (item: unknown): unknown =>
    item instanceof type ? item : plainToInstance(type, item, options);
  const data = Array.isArray(reply.data) ? reply.data.map(convert) : convert(reply.data);
  // The serializer converts whatever is not `instanceof type`, and takes the rules for writing it
  // from `constructor`.
  return Object.create(type.prototype as object, {
    ...Object.getOwnPropertyDescriptors({ ...reply, data }),
    constructor: { value: Envelope },
  }) as object;
}

function schemaOnEnvelope(context: ExecutionContext): Error {
  return new Error(
    `${context.getClass().name}.${context.getHandler().name} has @SerializeOptions({ schema }), ` +
      'which cannot see into ok(), created(), page() or noContent(). Return the data itself.',
  );
}
