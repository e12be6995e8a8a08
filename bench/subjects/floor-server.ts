// Servers that give a row's answer with none of its work. No library could be faster than these.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { FastifyAdapter } from '@nestjs/platform-fastify';
import { createApp, listen } from './nest-app.js';
import { SmallController } from './small-server.js';
import type { OptionsOf, Subject } from './subject.js';
import { CORS_OPTIONS, ORIGINS } from './workload.js';

const GRANT = {
  'access-control-allow-origin': ORIGINS[0],
  'access-control-allow-credentials': 'true',
};
const SMALL_HEAD = { ...GRANT, vary: 'Accept-Encoding, Origin' };
const PREFLIGHT_HEAD = {
  ...GRANT,
  vary:
    'Origin, Access-Control-Request-Method, Access-Control-Request-Headers, ' +
    'Access-Control-Request-Private-Network',
  'content-length': '0',
  'access-control-max-age': String(CORS_OPTIONS.maxAge),
  'access-control-allow-methods': CORS_OPTIONS.methods.join(','),
  'access-control-allow-headers': CORS_OPTIONS.allowedHeaders.join(','),
};

async function answerPreflights(): Promise<number> {
  const server = createServer(({ headers }, response) => {
    response.writeHead(204, headers.origin === ORIGINS[0] ? PREFLIGHT_HEAD : {}).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

export async function start({ job }: OptionsOf<'floor-server'>): Promise<Subject> {
  if (job === 'preflight') return { port: await answerPreflights() };
  const app = await createApp('fastify', { controllers: [SmallController] });
  if (job === 'storm') {
    app.useLogger(false);
  } else {
    const fastify = (app.getHttpAdapter() as unknown as FastifyAdapter).getInstance();
    fastify.addHook('onRequest', (_request, reply, done) => {
      reply.headers(SMALL_HEAD);
      done();
    });
  }
  return { port: await listen(app) };
}
