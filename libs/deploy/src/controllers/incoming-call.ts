import type { IncomingHttpHeaders } from 'node:http';
import type { InputRequest, InputSchema } from '@keel/api';
import { BadRequestException } from '@nestjs/common';
import { copyArgument } from '../wire/copy-value.js';
import { CALL_MEDIA_TYPE, METHOD_HEADER } from '../wire/protocol.js';
import { untag } from '../wire/tagged-json.js';

const RETURNED = Symbol('what the method returned');

/** The adapter's request, on its way to a service's method. */
export interface ServiceRequest extends InputRequest {
  readonly headers: IncomingHttpHeaders;
  [RETURNED]?: { readonly value: unknown };
}

export function wantsTypedReply({ headers }: ServiceRequest): boolean {
  return headers.accept?.includes(CALL_MEDIA_TYPE) === true;
}

/** As `@Input()` does it, but a peer's body holds tagged values. */
export function bindInput(schema: InputSchema, request: ServiceRequest): Promise<object> {
  const { params, query, headers } = request;
  if (headers[METHOD_HEADER] === undefined) return schema.bind(request);
  let body: unknown;
  try {
    // Any client can send tags, so it gets no more than a real caller could have sent.
    body = copyArgument(untag(request.body));
  } catch (cause) {
    throw new BadRequestException('The body is not that of a call between services.', { cause });
  }
  return schema.bind({ params, query, headers, body }, { typed: true });
}

export function recordReturned(request: ServiceRequest, value: unknown): void {
  request[RETURNED] = { value };
}

/** Undefined if an interceptor answered in the method's place, as a cache does. */
export function returnedFor(request: ServiceRequest): { readonly value: unknown } | undefined {
  return request[RETURNED];
}
