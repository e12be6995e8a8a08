import type { Server } from 'node:http';
import type { HttpServer } from '@nestjs/common';
import { relyOn } from '../versions/reliance.js';

/** The part of a Fastify instance that we rely on. */
interface FastifyApp {
  ready(): PromiseLike<unknown>;
}

/** Does what `listen` would do first, and gives the server on which to emit requests from others. */
export async function readyServer(adapter: HttpServer): Promise<Server> {
  const isFastify = adapter.getType() === 'fastify';
  if (isFastify) await (adapter.getInstance() as FastifyApp).ready();
  const server = adapter.getHttpServer() as Server;
  relyOn(
    isFastify ? 'fastify' : '@nestjs/platform-express',
    'its server has no listener for requests',
    () => server.listenerCount('request') > 0,
  );
  return server;
}
