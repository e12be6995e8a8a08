import type { IncomingMessage, RequestListener, Server, ServerResponse } from 'node:http';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { RequestContext } from '../http/request-context.js';
import type { Router } from '../routes/route-handler.js';
import { relyOn, warnOfChange } from '../versions/reliance.js';
import type { BodyLimitOf } from './body-limit.js';
import { fastifySymbol } from './fastify-symbol.js';
import { overrideFastifyLimits } from './fastify.body-limit.js';
import { FastifyRouter } from './fastify.router.js';
import type { Interceptor, Platform } from './platform.js';
import { fastifyRequestOf } from './request-facts.js';

type OnRequest = (
  request: { raw: IncomingMessage },
  reply: { raw: ServerResponse },
  done: (error?: unknown) => void,
) => void;

/** The parts of a Fastify instance that we rely on. */
interface FastifyApp {
  readonly server: Server;
  addHook(name: 'onRequest', hook: OnRequest): void;
  hasDecorator(name: string): boolean;
}

export class FastifyPlatform implements Platform {
  private readonly app: FastifyApp;

  constructor(private readonly adapter: AbstractHttpAdapter) {
    this.app = adapter.getInstance<FastifyApp>();
    relyOn('fastify', "a request's ip and hostname cannot be read ahead of it", () => {
      const socket = { remoteAddress: '192.0.2.1' };
      const { ip, hostname } = fastifyRequestOf(this.app, { headers: { host: 'host' }, socket });
      return ip === socket.remoteAddress && hostname === 'host';
    });
  }

  createRouter(): Router {
    return new FastifyRouter(this.adapter);
  }

  overrideBodyLimits(limitOf: BodyLimitOf): () => Promise<void> {
    return overrideFastifyLimits(this.adapter, limitOf);
  }

  intercept(interceptor: Interceptor): void {
    this.addAheadOfRouter(interceptor);
    this.addAheadOfMiddleware(({ raw: request }, reply, done) => {
      const proceed = (): void => done(RequestContext.of(request)?.stageFailure?.error);
      // inject() and the second listener of "localhost" don't come through that server.
      if (RequestContext.of(request)) proceed();
      else interceptor(request, reply.raw, proceed);
    });
  }

  /** So that stages also see what the router refuses, such as a malformed URL. */
  private addAheadOfRouter(interceptor: Interceptor): void {
    const { server } = this.app;
    const listeners = server.listeners('request') as RequestListener[];
    if (listeners.length === 0) {
      warnOfChange(
        'fastify',
        'a request that its router refuses gets no CORS headers or request id',
      );
      return;
    }
    server.removeAllListeners('request').on('request', (request, response) => {
      interceptor(request, response, () => {
        for (const listener of listeners) listener.call(server, request, response);
      });
    });
  }

  /** NestFactory registers the plugin behind `app.use()` before any provider exists. */
  private addAheadOfMiddleware(hook: OnRequest): void {
    const { app } = this;
    if (!app.hasDecorator('use')) {
      app.addHook('onRequest', hook);
      return;
    }
    let middleware = -1;
    relyOn('fastify', 'no hook can be put ahead of app.use()', () => {
      middleware = placeOfMiddleware(app);
      return withPlugins(app).every((each) => {
        // A minifier takes the name away too. Ahead of every hook is still ahead of that one.
        requestHooksOf(each).splice(Math.max(placeOfMiddleware(each), 0), 0, hook);
        return requestHooksOf(each).includes(hook);
      });
    });
    if (middleware !== -1) return;
    warnOfChange(
      '@nestjs/platform-fastify',
      'the hook of app.use() cannot be told from the others, so a refusal such as 429 skips them all',
    );
  }
}

/** A plugin that is loaded already has a copy of the hooks, and routes that use it. */
function withPlugins(instance: object): object[] {
  const children = Reflect.get(instance, fastifySymbol(instance, 'children')) as object[];
  return [instance, ...children.flatMap(withPlugins)];
}

function requestHooksOf(instance: object): OnRequest[] {
  return (Reflect.get(instance, fastifySymbol(instance, 'hooks')) as { onRequest: OnRequest[] })
    .onRequest;
}

function placeOfMiddleware(instance: object): number {
  return requestHooksOf(instance).findIndex(({ name }) => name === 'runMiddie');
}
