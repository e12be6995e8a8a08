// Fastify has no public way to give one request a limit of its own.
import { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { unsupported } from '../versions/reliance.js';
import type { BodyLimit, BodyLimitOf } from './body-limit.js';
import { fastifySymbol } from './fastify-symbol.js';

type FastifyRequest = { readonly raw: IncomingMessage } & Record<symbol, object>;

interface FastifyApp {
  addHook(
    name: 'onRequest',
    hook: (request: FastifyRequest, reply: unknown, done: () => void) => void,
  ): void;
  post(url: string, options: { bodyLimit: number }, handler: () => void): void;
  setErrorHandler(handler: (error: unknown) => void): void;
  ready(): PromiseLike<unknown>;
  routing(request: IncomingMessage, response: ServerResponse): void;
}

export function overrideFastifyLimits(
  adapter: AbstractHttpAdapter,
  limitOf: BodyLimitOf,
): () => Promise<void> {
  takeLimits(adapter.getInstance<FastifyApp>(), limitOf);
  return async () => {
    try {
      await raiseOneLimit(newFastifyLike(adapter));
    } catch (cause) {
      throw unsupported('fastify', 'a request cannot be given a body limit of its own', { cause });
    }
  };
}

function takeLimits(
  app: FastifyApp,
  limitOf: (request: IncomingMessage) => Pick<BodyLimit, 'bytes'> | undefined,
): void {
  app.addHook('onRequest', (request, _reply, done) => {
    const limit = limitOf(request.raw);
    if (limit) {
      // The route's context is shared by its requests, so this one gets a view of it.
      const key = fastifySymbol(request, 'context');
      request[key] = Object.create(request[key] ?? null, {
        _parserOptions: { value: { limit: limit.bytes } },
      }) as object;
    }
    done();
  });
}

/** Posts a body that is over its route's limit and within the request's. Nothing listens. */
function raiseOneLimit(app: FastifyApp): Promise<void> {
  const body = '"body"';
  const headers = { 'content-type': 'application/json', 'content-length': String(body.length) };
  const request = new IncomingMessage(new Socket());
  Object.assign(request, { method: 'POST', url: '/', headers, complete: true });
  request.push(body);
  request.push(null);
  return new Promise((resolve, reject) => {
    takeLimits(app, () => ({ bytes: body.length }));
    app.setErrorHandler(reject);
    app.post('/', { bodyLimit: 1 }, () => resolve());
    Promise.resolve(app.ready())
      .then(() => app.routing(request, new ServerResponse(request)))
      .catch(reject);
  });
}

/** From Nest's own class, since an app's subclass of it may need arguments. */
function newFastifyLike(adapter: AbstractHttpAdapter): FastifyApp {
  let Adapter = adapter.constructor as new () => AbstractHttpAdapter;
  for (;;) {
    const Parent = Object.getPrototypeOf(Adapter) as typeof Adapter;
    if (!('getType' in Parent.prototype)) return new Adapter().getInstance<FastifyApp>();
    Adapter = Parent;
  }
}
