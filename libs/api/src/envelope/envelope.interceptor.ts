import { nodeRequest, nodeResponse } from '@keel/platform';
import {
  Injectable,
  StreamableFile,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { map, type Observable } from 'rxjs';
import { successEnvelope } from './replies.js';
import { replyStatus, withheldFor } from './reply-mark.js';
import { RouteRules, type EnvelopeRules } from './route-rules.js';

const JSON_TYPE = /^application\/json\s*(;|$)/i;

/** Both adapters' responses have this, and Fastify's knows headers that Node's does not yet. */
interface AdapterResponse {
  getHeader(name: string): unknown;
}

/** Wraps results. Nest ignores the result of a handler that takes `@Res()`, wrapped or not. */
@Injectable()
export class EnvelopeInterceptor implements NestInterceptor {
  private readonly routes = new RouteRules();

  constructor(private readonly adapterHost: HttpAdapterHost) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    if (context.getType() !== 'http') return next.handle();
    const rules = this.routes.of(context.getClass(), context.getHandler());
    if (rules.hasNoBody) return next.handle();
    return next.handle().pipe(map((result) => this.wrap(result, rules, context)));
  }

  private wrap(result: unknown, rules: EnvelopeRules, context: ExecutionContext): unknown {
    const response = context.getArgByIndex<AdapterResponse>(1);
    const status = replyStatus(result);
    if (status === undefined) {
      if (rules.isRaw || isBytes(result) || !isJsonSuccess(response)) return result;
      const withheld = withheldFor(nodeRequest(context.getArgByIndex<object>(0)));
      if (!withheld) return successEnvelope(result);
      withheld.envelope = successEnvelope(result);
      return result;
    }
    // 201 is Nest's default for a POST. Any other status was somebody's choice.
    const isDefault = !rules.hasHttpCode && nodeResponse(response).statusCode === 201;
    if (status !== 200 || isDefault) this.adapterHost.httpAdapter.status(response, status);
    return status === 204 ? undefined : result;
  }
}

function isJsonSuccess(response: AdapterResponse): boolean {
  const { statusCode } = nodeResponse(response);
  const type = response.getHeader('content-type');
  const isJson = typeof type !== 'string' || JSON_TYPE.test(type);
  return isJson && statusCode >= 200 && statusCode < 204;
}

/** A file, a buffer, a stream or a fetch Response. */
function isBytes(result: unknown): boolean {
  if (typeof result !== 'object' || result === null) return false;
  return (
    result instanceof StreamableFile ||
    ArrayBuffer.isView(result) ||
    Symbol.asyncIterator in result ||
    Reflect.get(result, Symbol.toStringTag) === 'Response'
  );
}
