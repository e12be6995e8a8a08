import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { isNativeError } from 'node:util/types';
import type { StreamableFile } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { RequestContext } from '../http/request-context.js';
import { isAbandoned } from '../http/response-state.js';
import { dropFileHeaders, isDefault, onCutShort } from './file-failure.js';

/** What it takes to answer with an error, the same on every adapter. */
export interface Reply {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  /** The whole URL, even inside a middleware that is mounted on a part of it. */
  readonly url: string;
  /** The route's pattern, such as `/users/:id`, once the adapter has chosen one. */
  readonly route: string | undefined;
  /** Whether the client has left, or the connection was cut. */
  readonly isAbandoned: boolean;
  getHeaders(): OutgoingHttpHeaders;
  setHeader(name: string, value: string): void;
  removeHeader(name: string): void;
  /** JSON as the app's adapter would write it. Throws for a body that has no JSON. */
  serialize(status: number, body: unknown): string;
  /** Ends the reply, even if one of the adapter's hooks fails on it. */
  send(status: number, payload: string): void;
  /**
   * Sends a file's failure to the exception filters if it comes before the first byte, and to
   * `onLateFailure` after that. A file's own error handler wins where the adapter calls one.
   */
  watchFile(file: StreamableFile, onLateFailure: (error: unknown) => void): void;
}

/** What Express adds to a request. Fastify's middleware plugin adds `originalUrl` too. */
interface ExpressRequest extends IncomingMessage {
  readonly app?: { get(setting: string): unknown };
  readonly baseUrl?: string;
  readonly originalUrl?: string;
  readonly route?: { readonly path: unknown };
}

interface FastifyReplyObject {
  readonly raw: ServerResponse;
  readonly request: { readonly raw: IncomingMessage; readonly routeOptions: { url?: string } };
  getHeaders(): OutgoingHttpHeaders;
  header(name: string, value: string): unknown;
  removeHeader(name: string): unknown;
  code(status: number): unknown;
  serialize(body: unknown): unknown;
  send: (payload?: unknown) => unknown;
}

interface FastifyHooks {
  addHook(
    name: 'onRequest',
    hook: (request: unknown, reply: FastifyReplyObject, done: () => void) => void,
  ): void;
}

/** The reply behind the response that Nest hands to a filter. */
export function replyOf(response: object): Reply {
  return 'writeHead' in response
    ? new NodeReply(response as ServerResponse)
    : new FastifyReply(response as FastifyReplyObject);
}

/** Starts to remember replies, for code that has only a request's context. Call it before init. */
export function trackReplies(
  adapter: AbstractHttpAdapter,
): (context: Pick<RequestContext, 'response'>) => Reply {
  const wrappers = new WeakMap<ServerResponse, object>();
  if (adapter.getType() === 'fastify') {
    adapter.getInstance<FastifyHooks>().addHook('onRequest', (_request, reply, done) => {
      wrappers.set(reply.raw, reply);
      done();
    });
  }
  return ({ response }) => replyOf(wrappers.get(response) ?? response);
}

/** Express's response, or the bare one that middleware gets on Fastify. */
class NodeReply implements Reply {
  readonly request: ExpressRequest;

  constructor(readonly response: ServerResponse) {
    this.request = response.req;
  }

  get url(): string {
    const { baseUrl, originalUrl, url = '' } = this.request;
    return baseUrl === '' ? url : (originalUrl ?? url);
  }

  get route(): string | undefined {
    const path = this.request.route?.path;
    return typeof path === 'string' ? path : undefined;
  }

  get isAbandoned(): boolean {
    return isAbandoned(this.response);
  }

  getHeaders(): OutgoingHttpHeaders {
    return this.response.getHeaders();
  }

  setHeader(name: string, value: string): void {
    this.response.setHeader(name, value);
  }

  removeHeader(name: string): void {
    this.response.removeHeader(name);
  }

  serialize(_status: number, body: unknown): string {
    const { app } = this.request;
    const replacer = app?.get('json replacer') as string[] | undefined;
    return asText(JSON.stringify(body, replacer, app?.get('json spaces') as number | undefined));
  }

  send(status: number, payload: string): void {
    end(this.response, status, payload);
  }

  watchFile(file: StreamableFile, onLateFailure: (error: unknown) => void): void {
    const { request, response } = this;
    const raise = RequestContext.of(request)?.raise;
    if (!raise || !isDefault(file, 'errorHandler')) return;
    const fail = (error: Error): void => {
      if (this.isAbandoned) return;
      if (response.headersSent) {
        if (file.getStream().readableEnded) response.end();
        onLateFailure(error);
      } else {
        file.getStream().unpipe(response);
        dropFileHeaders(response);
        raise(error);
      }
    };
    file.setErrorHandler((error) => {
      fail(error);
      if (!isDefault(file, 'errorLogger')) file.errorLogger(error);
    });
    onCutShort(file, response, fail);
  }
}

class FastifyReply implements Reply {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;

  constructor(private readonly reply: FastifyReplyObject) {
    this.request = reply.request.raw;
    this.response = reply.raw;
  }

  get url(): string {
    // Nest 11's middleware plugin, which adds `log`, leaves `url` cut short when a middleware throws.
    // Without the plugin, `originalUrl` is the URL from before `rewriteUrl`.
    const { originalUrl, url = '' } = this.request as ExpressRequest;
    return 'log' in this.request ? (originalUrl ?? url) : url;
  }

  get route(): string | undefined {
    return this.reply.request.routeOptions.url;
  }

  get isAbandoned(): boolean {
    return isAbandoned(this.response);
  }

  getHeaders(): OutgoingHttpHeaders {
    return this.reply.getHeaders();
  }

  setHeader(name: string, value: string): void {
    this.reply.header(name, value);
  }

  removeHeader(name: string): void {
    this.reply.removeHeader(name);
    // Nest 11's Fastify leaves those that were set on Node's response.
    this.response.removeHeader(name);
  }

  serialize(status: number, body: unknown): string {
    // The status picks the route's response schema, and the success's would drop our fields.
    this.reply.code(status);
    const encoded = this.reply.serialize(body);
    return typeof encoded === 'string' ? encoded : asText(JSON.stringify(body));
  }

  send(status: number, payload: string): void {
    const { reply } = this;
    const headers = reply.getHeaders();
    const send = reply.send.bind(reply);
    // When an onSend hook fails on an error reply, Fastify sends that failure with its message.
    const sendOrFallBack: typeof send = (next) => {
      if (!isNativeError(next)) return send(next);
      this.sendWithoutHooks(status, headers, payload);
      return reply;
    };
    reply.send = sendOrFallBack;
    try {
      reply.code(status);
      // Bytes, since a route's own serializer would encode a string once more.
      send(payload === '' ? undefined : Buffer.from(payload));
    } catch {
      this.sendWithoutHooks(status, headers, payload);
    }
  }

  watchFile(file: StreamableFile, onLateFailure: (error: unknown) => void): void {
    const { response } = this;
    // Fastify raises an early failure by itself, and keeps a late one from Nest.
    const failIfLate = (error: Error): void => {
      if (response.headersSent && !this.isAbandoned) onLateFailure(error);
    };
    file.getStream().once('error', (error) => {
      if (!response.headersSent) dropFileHeaders(response);
      failIfLate(error);
    });
    onCutShort(file, response, failIfLate);

    // Only the logger hears of a chunk that is not bytes, for which Nest raises a 400.
    const ownLogger = isDefault(file, 'errorLogger') ? undefined : file.errorLogger;
    file.setErrorLogger((error) => {
      if (!response.headersSent) dropFileHeaders(response);
      failIfLate(Object.assign(error, { status: 500, statusCode: 500 }));
      ownLogger?.(error);
    });
  }

  private sendWithoutHooks(status: number, headers: OutgoingHttpHeaders, payload: string): void {
    if (this.response.headersSent) return;
    for (const [name, value] of Object.entries(headers)) {
      try {
        this.response.setHeader(name, value ?? '');
      } catch {
        // Fastify accepts values that Node refuses, and this one may be why the request failed.
      }
    }
    end(this.response, status, payload);
  }
}

function end(response: ServerResponse, status: number, payload: string): void {
  response.statusCode = status;
  if (payload !== '') response.setHeader('Content-Length', Buffer.byteLength(payload));
  response.end(payload);
}

function asText(json: unknown): string {
  if (typeof json !== 'string') throw new TypeError('The body has no JSON form.');
  return json;
}
