import { nodeRequest } from '@keel/platform';
import {
  createParamDecorator,
  type ExecutionContext,
  type PipeTransform,
  type Type,
} from '@nestjs/common';
import { Exchange } from '../chain/exchange.js';

const sharedValue = createParamDecorator((key: string | symbol, context: ExecutionContext) =>
  Exchange.of(nodeRequest(context.switchToHttp().getRequest()))?.get(key),
);

/** Gives a handler's parameter the value that middleware shared with `context.set(key, value)`. */
export function MiddlewareValue(
  key: string | symbol,
  ...pipes: (Type<PipeTransform> | PipeTransform)[]
): ParameterDecorator {
  return sharedValue(key, ...pipes);
}
