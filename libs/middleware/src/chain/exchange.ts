import type { AsyncResource } from 'node:async_hooks';
import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  beforeHeaders,
  clientAddressOf,
  isAbandoned,
  originalUrlOf,
  pathOf,
  replyOf,
  RequestContext,
} from '@keel/platform';
import type { AbstractHttpAdapter } from '@nestjs/core';
import type { MiddlewareContext, MiddlewareRequest } from '../middleware.interface.js';
import type { BodyMeter } from './body-meter.js';
import type { Step } from './step.js';

const EXCHANGE = Symbol.for('nest-keel.middleware-exchange');

type Carrier = IncomingMessage & { [EXCHANGE]?: Exchange };

/** One request's `MiddlewareContext`, and what the engine remembers about it. */
export class Exchange implements MiddlewareContext {
  request: MiddlewareRequest;
  route: MiddlewareContext['route'] = undefined;
  error: unknown = undefined;
  /** Fastify's reply or Express's response, once the request is routed. */
  adapterResponse: object | undefined = undefined;
  bodyMeter: BodyMeter | undefined = undefined;
  /** The steps that ran before routing. */
  earlySteps: readonly Step[] = [];
  /** The asynchronous context in which the last step after routing called `next()`. */
  scope: AsyncResource | undefined = undefined;
  /** Settles when the steps that ran after routing have unwound. */
  unwinding: Promise<void> | undefined = undefined;
  /** Settles when the reply is sent or the client has left. */
  readonly over: Promise<void>;

  private isOver: boolean;
  private values: Map<string | symbol, unknown> | undefined;
  private isReplying = false;

  constructor(
    private readonly raw: IncomingMessage,
    readonly response: ServerResponse,
    private readonly adapter: AbstractHttpAdapter,
  ) {
    (raw as Carrier)[EXCHANGE] = this;
    this.request = raw;
    // Not writableFinished, which HTTP/2 sets for a HEAD request before any reply.
    this.isOver = response.writableEnded || isAbandoned(response);
    this.over = new Promise((resolve) => {
      const end = (): void => {
        this.isOver = true;
        resolve();
      };
      if (this.isOver) end();
      else response.on('finish', end).on('close', end);
    });
  }

  static of(request: IncomingMessage): Exchange | undefined {
    return (request as Carrier)[EXCHANGE];
  }

  get path(): string {
    return pathOf(originalUrlOf(this.raw));
  }

  get ip(): string | undefined {
    return clientAddressOf(this.adapter, this.raw);
  }

  get requestId(): string | undefined {
    return RequestContext.of(this.raw)?.requestId;
  }

  get status(): number | undefined {
    return this.response.headersSent ? this.response.statusCode : undefined;
  }

  get hasReplied(): boolean {
    return this.isReplying || this.response.headersSent;
  }

  /** Whether nobody is left waiting for a reply to begin. */
  get isSettled(): boolean {
    return this.hasReplied || this.isOver;
  }

  get(key: string | symbol): unknown {
    return this.values?.get(key);
  }

  set(key: string | symbol, value: unknown): void {
    (this.values ??= new Map()).set(key, value);
  }

  reply(status: number, body?: unknown): void {
    if (this.hasReplied) throw new Error('This request has its reply already.');
    const reply = replyOf(this.adapterResponse ?? this.response);
    const isText = typeof body === 'string';
    const payload = body === undefined ? '' : isText ? body : reply.serialize(status, body);
    if (payload !== '' && !this.response.hasHeader('content-type')) {
      reply.setHeader(
        'Content-Type',
        `${isText ? 'text/plain' : 'application/json'}; charset=utf-8`,
      );
    }
    reply.send(status, payload);
    this.isReplying = true;
  }

  beforeHeaders(listener: () => void): void {
    beforeHeaders(this.response, listener);
  }
}
