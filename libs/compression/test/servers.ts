import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import {
  createServer,
  get,
  type IncomingMessage,
  type OutgoingHttpHeaders,
  type ServerResponse,
} from 'node:http';
import type { AddressInfo } from 'node:net';
import { nodeRequest, nodeResponse } from '@keel/platform';
import { rawRequest, type Adapter, type AppSetup } from '@keel/testing';
import { All, Controller, Param, Req, Res } from '@nestjs/common';
import {
  compressionMiddleware,
  CompressionModule,
  type CompressionOptions,
} from 'nest-keel/compression';
import { createDecoder, type Coding } from './bodies.js';

export type Handler = (res: ServerResponse & { flush(): void }, req: IncomingMessage) => unknown;

/** Gives the URL at which a handler now answers. */
export type Serve = (handler: Handler) => string;

/** A Nest app whose tests write straight to Node's response. */
export async function scriptedApp(adapter: Adapter, setup: AppSetup = {}) {
  const handlers: Handler[] = [];

  @Controller()
  class ScriptedController {
    @All('scripted/:id')
    async run(@Param('id') id: string, @Req() request: object, @Res() response: any) {
      response.hijack?.();
      await handlers[Number(id)]!(nodeResponse(response) as any, nodeRequest(request));
    }
  }

  const app = await adapter.start({
    imports: [CompressionModule.forRoot()],
    ...setup,
    controllers: [ScriptedController, ...(setup.controllers ?? [])],
  });
  const serve: Serve = (handler) => `${app.url}/scripted/${handlers.push(handler) - 1}`;
  return { ...app, serve };
}

/** A Nest app for a suite, on which each handler has options of its own. */
export function useApp(adapter: Adapter) {
  let app: Awaited<ReturnType<typeof scriptedApp>>;
  beforeAll(async () => {
    app = await scriptedApp(adapter);
  });
  return (options: CompressionOptions, handler: Handler) => {
    const compress = compressionMiddleware(options);
    return app.serve((res, req) => compress(req, res, () => handler(res, req)));
  };
}

/** A plain Node server for a suite, on which each handler has options of its own. */
export function usePlainServer() {
  const routes: ((req: IncomingMessage, res: ServerResponse) => void)[] = [];
  const server = createServer((req, res) => routes[Number(req.url!.slice(1))]!(req, res));
  beforeAll(() => once(server.listen(0, '127.0.0.1'), 'listening'));
  afterAll(() => {
    server.close().closeAllConnections();
  });
  return (options: CompressionOptions, handler: Handler) => {
    const compress = compressionMiddleware(options);
    routes.push((req, res) => compress(req, res, () => handler(res as any, req)));
    return `http://127.0.0.1:${(server.address() as AddressInfo).port}/${routes.length - 1}`;
  };
}

/** A handler that ends with one body. */
export function sends(body: string | Buffer, headers: OutgoingHttpHeaders = {}, status = 200) {
  return (res: ServerResponse) => {
    res.statusCode = status;
    res.setHeader('Content-Type', 'text/plain');
    for (const [name, value] of Object.entries(headers)) res.setHeader(name, value!);
    res.end(body);
  };
}

export function fetchAs(url: string, coding = 'gzip', headers = {}, method = 'GET') {
  return rawRequest(url, { method, headers: { 'accept-encoding': coding, ...headers } });
}

/** A response whose body has not been read. */
export function open(url: string, coding = 'gzip') {
  return new Promise<IncomingMessage>((resolve, reject) => {
    get(url, { agent: false, headers: { 'accept-encoding': coding } }, resolve).on('error', reject);
  });
}

/** A response whose decoded text grows as it arrives. */
export async function follow(url: string, coding = 'gzip') {
  const response = await open(url, coding);
  const sent = response.headers['content-encoding'] as Coding | undefined;
  const live = { response, text: '' };
  (sent ? response.pipe(createDecoder(sent)) : response).on('data', (chunk) => {
    live.text += String(chunk);
  });
  return live;
}

/** The events of one channel during each test. */
export function useEvents(name: 'encoded' | 'overload') {
  const events: any[] = [];
  const record = (event: unknown) => void events.push(event);
  beforeEach(() => {
    events.length = 0;
    subscribe(`nest-keel:compression:${name}`, record);
  });
  afterEach(() => void unsubscribe(`nest-keel:compression:${name}`, record));
  return events;
}
