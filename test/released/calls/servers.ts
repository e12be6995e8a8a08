import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import {
  ClassSerializerInterceptor,
  Controller,
  Get,
  Module,
  Query,
  VersioningType,
} from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { createAdapter, rawRequest } from '@keel/testing';
import { ApiModule } from 'nest-keel/api';
import { DeployModule, InjectService, runServer } from 'nest-keel/deploy';
import { RecoveryModule } from 'nest-keel/recovery';
import { AccountService, received, Suspended } from './account.service.js';
import { CALLS } from './calls.js';
import { spell } from './spell.js';

/** A `dressed` app has envelopes, a serializer, recovery, a global prefix and versioning. */
export const STYLES = ['bare', 'dressed'];

const FORWARDED = {
  authorization: 'Bearer sample',
  'x-request-id': 'request-1',
  traceparent: '00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01',
  'x-tenant': 'acme',
};

const outcomes: string[] = [];

/** Calls from inside a request, so that there are headers to forward. */
@Controller('call')
class CallController {
  constructor(@InjectService('account-service') private readonly accounts) {}

  @Get()
  async call(@Query('name') name: string) {
    const [method, argument] = CALLS[name]!;
    try {
      const result = await this.accounts[method](argument);
      outcomes.push(`returns ${spell(result)}`);
      // An envelope's status shows only when it is passed on.
      return result?.status === 'success' ? result : {};
    } catch (error) {
      outcomes.push(`throws ${spell(error)}`);
      return {};
    }
  }
}

/** The callee needs a URL with a port too, although it never calls itself. */
function start(server, style, adapter, calleeUrl = 'http://127.0.0.1:1') {
  const addr = '127.0.0.1:0';
  const servers = {
    callee: { addr, 'base-url': calleeUrl, 'published-services': ['account-service'] },
    caller: { addr, 'required-services': ['account-service'] },
  };
  const split = { calls: { 'forward-headers': ['x-tenant'] }, servers };
  const folder = mkdtempSync(join(tmpdir(), 'keel-calls-'));
  writeFileSync(join(folder, 'app.yaml'), JSON.stringify({ deployments: { split } }));
  const deploy = DeployModule.forRoot({
    config: folder,
    server: `split.${server}`,
    services: [AccountService],
    errors: [Suspended],
  });
  rmSync(folder, { recursive: true });
  const isDressed = style === 'dressed';
  @Module({
    imports: isDressed ? [deploy, ApiModule.forRoot(), RecoveryModule.forRoot()] : [deploy],
    controllers: server === 'caller' ? [CallController] : [],
    providers: isDressed
      ? [{ provide: APP_INTERCEPTOR, useClass: ClassSerializerInterceptor }]
      : [],
  })
  class AppModule {}
  return runServer(AppModule, {
    adapter: createAdapter(adapter),
    appOptions: { logger: false },
    setup: (app) => {
      if (!isDressed) return;
      app.setGlobalPrefix('api');
      app.enableVersioning({ type: VersioningType.URI, defaultVersion: '2' });
    },
  });
}

/** A server of the service. `answer` gives its reply to a request, and what the method got. */
export async function startCallee(style, adapter) {
  const server = await start('callee', style, adapter);
  const answer = async (request) => {
    received.length = 0;
    const { status, headers, body } = await rawRequest(server.urls[0]!, request);
    const reply = {
      status,
      headers: { 'content-type': headers['content-type'] },
      body: body.toString().replace(/"errorId":"[^"]+"/, '"errorId":"random"'),
    };
    return { reply, received: received.map(spell) };
  };
  return { answer, close: () => server.close() };
}

/** A server that calls the service. `call` takes the function that stands in for the other end. */
export async function startCaller(style) {
  let respond;
  const peer = createServer((incoming, response) => {
    const { host, connection, 'content-length': length, ...headers } = incoming.headers;
    void text(incoming).then(async (body) => {
      const reply = await respond({ method: incoming.method, path: incoming.url, headers, body });
      response.writeHead(reply.status, reply.headers).end(reply.body);
    });
  });
  await once(peer.listen(0, '127.0.0.1'), 'listening');
  const { port } = peer.address() as AddressInfo;
  const server = await start('caller', style, 'express', `http://127.0.0.1:${port}`);

  const call = async (name, otherEnd) => {
    respond = otherEnd;
    const path = `${style === 'dressed' ? '/api/v2' : ''}/call?name=${encodeURIComponent(name)}`;
    const { status } = await rawRequest(server.urls[0]!, { path, headers: FORWARDED });
    return { outcome: outcomes.pop(), passedOnAs: status };
  };
  const close = async () => {
    await server.close();
    await once(peer.close(), 'close');
  };
  return { call, close };
}
