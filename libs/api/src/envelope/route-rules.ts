import { replyDecoratorsOf } from '@keel/platform';
import type { Type } from '@nestjs/common';
import type { ClassTransformOptions } from 'class-transformer';
import { RAW_RESPONSE } from './raw-response.decorator.js';

/** What a route's decorators mean for its envelope. */
export interface EnvelopeRules {
  /** The result is not a body: it is events, a redirect's target or a view's variables. */
  readonly hasNoBody: boolean;
  readonly isRaw: boolean;
  readonly hasHttpCode: boolean;
  /** What `@SerializeOptions()` says. Nest 12 adds `schema`. */
  readonly serializing: ClassTransformOptions & { type?: Type; schema?: unknown };
}

/** Reads each route's decorators once. Controllers that inherit a handler may differ in theirs. */
export class RouteRules {
  private readonly byController = new WeakMap<Type, WeakMap<object, EnvelopeRules>>();

  of(controller: Type, handler: object): EnvelopeRules {
    let byHandler = this.byController.get(controller);
    if (!byHandler) this.byController.set(controller, (byHandler = new WeakMap()));
    let rules = byHandler.get(handler);
    if (!rules) byHandler.set(handler, (rules = readRules(controller, handler)));
    return rules;
  }
}

function readRules(controller: Type, handler: object): EnvelopeRules {
  const { hasNoBody, hasHttpCode, serializeOptions } = replyDecoratorsOf({ controller, handler });
  const raw: unknown =
    Reflect.getMetadata(RAW_RESPONSE, handler) ?? Reflect.getMetadata(RAW_RESPONSE, controller);
  return { hasNoBody, hasHttpCode, isRaw: raw === true, serializing: serializeOptions ?? {} };
}
