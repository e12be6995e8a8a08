import { channel } from 'node:diagnostics_channel';
import type { OutgoingHttpHeaders } from 'node:http';
import { isRecord } from '@keel/options';
import { isJsonType } from '@keel/platform';
import { HttpException } from '@nestjs/common';
import { instanceToPlain } from 'class-transformer';
import type { PathTemplate } from '../routes/path-template.js';
import type { ServiceRoute } from '../services/service-router.js';
import type { RemoteService } from '../topology/server-plan.js';
import type { ErrorCodec } from '../wire/error-codec.js';
import { plainJson } from '../wire/plain-json.js';
import {
  CALL_MEDIA_TYPE,
  METHOD_HEADER,
  type CallReply,
  type ErrorRecord,
} from '../wire/protocol.js';
import { RemoteCallError, type RemoteCallReason } from '../wire/remote-call.error.js';
import { tag, untag } from '../wire/tagged-json.js';
import { CallRequestBuilder, fillPath, type CallRequest } from './call-request.js';
import type { HeaderSource } from './forwarded-headers.js';
import type { HttpCall, HttpReply, HttpTransport, Outcome } from './http-transport.js';
import type { Introduction } from './peers.js';

const calls = channel('nest-keel:deploy:call');

const GATEWAY_STATUSES = [502, 503, 504];

export interface RemoteMethodParts {
  readonly transport: HttpTransport;
  readonly forwarded: HeaderSource;
  /** Undefined for an external service, which gets no proof and is not told the tenant. */
  readonly introduce: Introduction | undefined;
  readonly errors: ErrorCodec;
}

/** One method of a service in another process. */
export class RemoteMethod {
  private readonly builder: CallRequestBuilder;
  private readonly isPeer: boolean;
  private readonly basePath: string;
  private readonly label: string;
  private path: PathTemplate;
  private fixedHeaders: OutgoingHttpHeaders;

  constructor(
    private readonly service: RemoteService,
    readonly route: ServiceRoute,
    private readonly parts: RemoteMethodParts,
  ) {
    const { server, url, settings } = service.target;
    this.builder = new CallRequestBuilder(route, service.router);
    this.isPeer = server !== undefined;
    this.basePath = url.pathname.replace(/\/+$/, '');
    this.label = `${service.entry.name}.${encodeURIComponent(route.method)}`;
    this.path = route.path;
    this.fixedHeaders = {
      accept: this.isPeer ? CALL_MEDIA_TYPE : `application/json, ${CALL_MEDIA_TYPE}`,
      'accept-encoding': 'identity',
      ...settings.headers,
      ...(this.isPeer && { [METHOD_HEADER]: this.label }),
    };
  }

  /** Takes the path and the version that the route has once Nest's own settings are applied. */
  relocate(path: PathTemplate, versionHeaders: OutgoingHttpHeaders): void {
    this.path = path;
    this.fixedHeaders = { ...this.fixedHeaders, ...versionHeaders };
  }

  async call(argument: unknown): Promise<unknown> {
    const request = this.builder.build(argument);
    const body = this.isPeer ? peerBody(request) : await this.externalBody(request);
    const call = this.httpCall(request, body === undefined ? body : JSON.stringify(body));
    const start = performance.now();
    const outcome = await this.parts.transport.send(call, (each) => this.shouldRetry(each));
    if (calls.hasSubscribers) this.publish(outcome, performance.now() - start);
    if ('reason' in outcome) throw this.noAnswer(outcome.reason, outcome.cause);
    try {
      if (!isTyped(outcome)) return this.readPlain(outcome);
      if (this.route.verb !== 'HEAD') return this.readTyped(outcome);
      // The reply to HEAD has no body, so its status is all that there is.
      if (outcome.status >= 400) throw this.parts.errors.ofStatus(outcome.status, undefined);
      return undefined;
    } catch (error) {
      throw error instanceof HttpException ? error : this.noAnswer('bad-reply', error as Error);
    }
  }

  private httpCall(request: CallRequest, body: string | undefined): HttpCall {
    const headers = Object.assign(this.parts.forwarded(), this.fixedHeaders, request.headers);
    if (body !== undefined) {
      headers['content-type'] = 'application/json';
      headers['content-length'] = Buffer.byteLength(body);
    }
    const { verb } = this.route;
    const path = fillPath(this.path, request.params) + request.search;
    const freshHeaders = this.parts.introduce?.({
      verb,
      path,
      method: this.label,
      headers: request.headers,
      body: body ?? '',
    });
    return { method: verb, path: this.basePath + path, headers, body, freshHeaders };
  }

  /** Nothing says that an external service checks its input, and it knows no tags. */
  private async externalBody(request: CallRequest): Promise<unknown> {
    const { input } = this.route;
    if (!input) return undefined;
    const headers = { ...this.parts.forwarded(), ...request.headers };
    const dto = instanceToPlain(await input.bind({ ...request, headers }, { typed: true }));
    const whole = input.fields.find(({ source }) => source === 'whole-body');
    const fields = input.fields.filter(({ source }) => source === 'body');
    if (whole) return plainJson(dto[whole.property]);
    if (fields.length === 0) return undefined;
    return plainJson(Object.fromEntries(fields.map(({ name, property }) => [name, dto[property]])));
  }

  /** What the method itself threw is an answer, whatever its status. */
  private shouldRetry(outcome: Outcome): boolean {
    if (!this.route.idempotent) return false;
    if ('reason' in outcome) return outcome.reason === 'unreachable';
    return GATEWAY_STATUSES.includes(outcome.status) && !isTyped(outcome);
  }

  private readTyped({ text }: HttpReply): unknown {
    const reply = JSON.parse(text) as CallReply;
    if ('error' in reply) throw this.parts.errors.rebuild(untag(reply.error) as ErrorRecord);
    if (!('result' in reply)) throw new Error('The reply has neither a result nor an error.');
    return untag(reply.result);
  }

  private readPlain({ status, type, text }: HttpReply): unknown {
    const isJson = isJsonType(type) && text !== '';
    // A peer answers every success in its own format, so this came from something else.
    if (status < 300 && !this.isPeer) {
      if (isJson) return JSON.parse(text.replace(/^\uFEFF/, ''));
      if (text === '') return undefined;
    }
    const unexpected = new Error(`The reply is a ${status} of the type "${type}".`);
    if (status < 400 || status === 502) throw unexpected;
    if (status === 504) throw this.noAnswer('timeout', unexpected);
    const body = isJson ? parseOrNothing(text) : undefined;
    if (status === 500 && this.isPeer) throw this.parts.errors.internal(body ?? unexpected);
    throw this.parts.errors.ofStatus(status, body);
  }

  private noAnswer(reason: RemoteCallReason, cause: Error): RemoteCallError {
    const { entry, target } = this.service;
    const { method } = this.route;
    const place = target.socketPath ?? target.url.origin;
    const detail = new Error(`${entry.name}.${method} at ${place}: ${cause.message}`, { cause });
    return new RemoteCallError(entry.name, method, reason, detail);
  }

  private publish(outcome: Outcome, duration: number): void {
    const end = 'reason' in outcome ? { reason: outcome.reason } : { status: outcome.status };
    calls.publish({
      service: this.service.entry.name,
      method: this.route.method,
      duration,
      ...end,
    });
  }
}

function peerBody({ body }: CallRequest): unknown {
  return body === undefined ? undefined : tag(body);
}

function isTyped({ type }: HttpReply): boolean {
  return type.startsWith(CALL_MEDIA_TYPE);
}

/** The status of an error reply says enough, even if its body is broken. */
function parseOrNothing(text: string): Record<string, unknown> | undefined {
  try {
    const body: unknown = JSON.parse(text);
    return isRecord(body) ? body : undefined;
  } catch {
    return undefined;
  }
}
