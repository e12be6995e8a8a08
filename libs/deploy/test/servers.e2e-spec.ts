import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { Agent, get } from 'node:http';
import { connect, createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { jest } from '@jest/globals';
import { Controller, Get, Logger, Module } from '@nestjs/common';
import { WebSocketGateway, SubscribeMessage } from '@nestjs/websockets';
import {
  describeOnAdapters,
  eventually,
  freePort,
  gate,
  rawRequest,
  RecordingLogger,
  TestProcess,
} from '@keel/testing';
import { Route, Service } from 'nest-keel/deploy';
import { io } from 'socket.io-client';
import supertest from 'supertest';
import { configFile, failureOf, launch, oneServer, start, stubServer } from './servers.js';

let events: string[];
let release;
beforeEach(() => {
  events = [];
  release = gate();
});

@Service({ name: 'counter' })
class Counter {
  private count = 0;
  @Route('/count') next() {
    return { count: ++this.count };
  }
  @Route('/slow') async slow() {
    events.push('began');
    await release.opened;
    events.push('answered');
    return { done: true };
  }
  @Route('/large') large() {
    return 'x'.repeat(2 ** 24);
  }
  onModuleDestroy() {
    events.push('stopped');
  }
}

@Service({
  name: 'admin',
  prefix: '/admin',
  middlewares: ['jwt_auth secret=0123456789abcdef0123456789abcdef'],
})
class Admin {
  @Route('/secrets') secrets() {
    return {};
  }
}

@Controller('health')
class HealthController {
  @Get() check() {
    return { healthy: true };
  }
}
@Controller('metrics')
class GaugeController {
  @Get() read() {
    return { gauges: 1 };
  }
}
@Module({ controllers: [GaugeController] })
class MetricsModule {
  configure(consumer) {
    const cache = (request, response, next) =>
      request.headers['x-cached'] ? response.end('cached gauges') : next();
    consumer.apply(cache).forRoutes(GaugeController);
  }
}
@Controller('version')
class VersionController {
  @Get() read() {
    return { version: 1 };
  }
}

const services = [Counter, Admin];
const counter = { 'published-services': ['counter'] };
const portOf = (url) => Number(new URL(url).port);
const refused = (url) =>
  eventually(async () =>
    expect(await failureOf(rawRequest(`${url}/none`))).toMatchObject({ code: 'ECONNREFUSED' }),
  );

describeOnAdapters('a server', ({ name: adapter }) => {
  describe('with a public app and an admin app', () => {
    let server;
    let admin;
    beforeAll(async () => {
      const addr = `127.0.0.1:${await freePort()}`;
      const apps = [
        { addr: '127.0.0.1:0', ...counter },
        { addr, 'published-services': ['admin', 'counter'], routers: ['health'] },
        { addr, routers: ['metrics'] },
      ];
      const sections = {
        'external-service-definitions': { far: { type: 'counter', url: 'http://127.0.0.1:1/v1' } },
      };
      const app = { imports: [MetricsModule], controllers: [HealthController, VersionController] };
      server = await start({ adapter, services, app, yaml: oneServer({ apps }, sections) });
      admin = supertest(server.urls[1]);
    });

    it('merges the apps of one address, and shares its instances among all', async () => {
      expect(server.urls).toHaveLength(2);
      await admin.get('/health').expect(200, { healthy: true });
      await admin.get('/metrics').expect(200, { gauges: 1 });
      await server.http.get('/count').expect(200, { count: 1 });
      await admin.get('/count').expect(200, { count: 2 });
    });

    it('serves a controller that no app names on each', async () => {
      await server.http.get('/version').expect(200);
      await admin.get('/version').expect(200);
    });

    it.each([
      '/health',
      '/HEALTH',
      '/health/',
      '/%68ealth',
      '//health',
      '/health?x',
      '/health#x',
      '/health;x',
      '/count/../health',
      '/metrics',
    ])('answers 404 to %s on the public one', async (path) =>
      expect((await rawRequest(server.url, { path })).status).toBe(404),
    );

    it("answers 404 whatever the request's host, and before any middleware asks who it is", async () => {
      const { host } = new URL(server.urls[1]);
      const options = { path: `${server.urls[1]}/health`, headers: { host } };
      expect((await rawRequest(server.url, options)).status).toBe(404);
      await server.http.head('/health').expect(404);
      await admin.get('/admin/secrets').expect(401);

      const hidden = await server.http.get('/admin/secrets').expect(404);
      const absent = await server.http.get('/admin/nothing').expect(404);
      expect(hidden.text).toBe(absent.text.replace('nothing', 'secrets'));
    });

    it("runs none of a hidden route's Nest middleware", async () => {
      await admin.get('/metrics').set('x-cached', '1').expect(200, 'cached gauges');
      await server.http.get('/metrics').set('x-cached', '1').expect(404);
    });

    it("prints each listener's routes, and what is remote", () => {
      const lines = server.logger.entries
        .filter(({ params }) => params.includes('DeployModule'))
        .map(({ message }) => message.replace(/ +/g, ' '));
      const shared = [
        ' GET /count counter.next',
        ' GET /large counter.large',
        ' GET /slow counter.slow',
        ' GET /version VersionController.read',
      ];

      expect(lines.slice(0, 5)).toEqual([
        `only.api is listening on ${server.url} (127.0.0.1:0)`,
        ...shared,
      ]);
      expect(lines.slice(5)).toEqual(
        expect.arrayContaining([
          ' GET /admin/secrets admin.secrets',
          ' GET /health HealthController.check',
          'far is remote, at http://127.0.0.1:1/v1 (external)',
        ]),
      );
    });
  });

  it('closes the other listeners and the services if one cannot listen', async () => {
    const [free, taken] = [await freePort(), await stubServer(() => undefined)];
    const apps = [{ addr: `127.0.0.1:${free}`, ...counter }, { addr: new URL(taken.url).host }];
    const error = await failureOf(start({ adapter, services, yaml: oneServer({ apps }) }));

    expect(error.message).toMatch(/^Cannot listen on 127\.0\.0\.1:\d+: listen EADDRINUSE/);
    expect(events).toEqual(['stopped']);
    await refused(`http://127.0.0.1:${free}`);
  });

  it.each(['close', 'app.close'])(
    'stops accepting on %s(), answers what is open, and then stops its services',
    async (way) => {
      const signalListeners = process.listenerCount('SIGTERM');
      const server = await start({ adapter, services, yaml: oneServer(counter) });
      const agent = new Agent({ keepAlive: true });
      const open = rawRequest(`${server.url}/slow`, { agent });
      await eventually(() => expect(events).toEqual(['began']));

      const closed = way === 'close' ? server.close() : server.app.close();
      await refused(server.url);
      release.open();
      await closed;

      expect(await open).toMatchObject({ status: 200, headers: { connection: 'close' } });
      expect(events).toEqual(['began', 'answered', 'stopped']);
      expect(process.listenerCount('SIGTERM')).toBe(signalListeners);
    },
  );

  it('serves a gateway on its listener, and does not wait for its sockets', async () => {
    @WebSocketGateway()
    class EchoGateway {
      @SubscribeMessage('echo') echo(_client, data) {
        return data;
      }
    }
    const app = { providers: [EchoGateway] };
    const server = await start({
      adapter,
      app,
      yaml: oneServer({}),
      run: { shutdownTimeout: '1h' },
    });
    const client = io(server.url, { transports: ['websocket'], reconnection: false });

    expect(await client.emitWithAck('echo', 'hello')).toBe('hello');
    await server.close();
    await eventually(() => expect(client.connected).toBe(false));
  });
});

describe('shutting down', () => {
  const run = { shutdownTimeout: '1h' };

  it('waits for a request that is half sent, and for a reply that is half read', async () => {
    const server = await start({ services, run, yaml: oneServer(counter) });
    const [sending, silent] = [
      connect(portOf(server.url), '127.0.0.1'),
      connect(portOf(server.url), '127.0.0.1'),
    ];
    const hungUp = once(silent.resume(), 'close');
    sending.write('GET /count HTTP/1.1\r\nHost: x\r\n');
    const [reading] = await once(
      get(`${server.url}/large`, { agent: new Agent({ keepAlive: true }) }),
      'response',
    );

    const closed = server.close();
    await refused(server.url);
    expect((await buffer(reading)).length).toBe(2 ** 24);
    await hungUp;
    sending.write('\r\n');

    expect(await text(sending)).toMatch(/^HTTP\/1.1 200 OK.*\{"count":1\}$/s);
    await closed;
  });

  it('waits for thirty seconds by default', async () => {
    const server = await start({ services, yaml: oneServer(counter) });
    const open = failureOf(rawRequest(`${server.url}/slow`));
    await eventually(() => expect(events).toEqual(['began']));
    jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask'] });
    const closed = server.close();
    jest.advanceTimersByTime(30_000);
    jest.useRealTimers();
    await Promise.all([closed, open]);

    expect(server.logger.messages('warn')).toEqual([expect.stringContaining('(30000 ms)')]);
  });

  it('cuts off what outlasts the timeout, and says so', async () => {
    const server = await start({
      services,
      yaml: oneServer(counter),
      run: { shutdownTimeout: '30ms' },
    });
    const open = failureOf(rawRequest(`${server.url}/slow`));
    await eventually(() => expect(events).toEqual(['began']));
    await server.close();

    expect(await open).toMatchObject({ code: 'ECONNRESET' });
    expect(events).toEqual(['began', 'stopped']);
    expect(server.logger.messages('warn')).toEqual([
      'shutdownTimeout (30 ms) cut off open requests: 1.',
    ]);
  });
});

describe('a Unix socket', () => {
  const servers = { far: { addr: 'unix:far.sock', ...counter }, near: { addr: '127.0.0.1:0' } };
  const yaml = { deployments: { split: { servers } } };

  it('lies beside the YAML file, replaces a stale one, and is reached by peers with no base-url', async () => {
    const config = configFile(yaml);
    const path = join(dirname(config), 'far.sock');
    const script = 'net.createServer().listen(process.argv[1], () => process.kill(process.pid, 9))';
    await new TestProcess(process.execPath, ['-e', script, path]).exited;
    expect(existsSync(path)).toBe(true);

    const far = await start({ services, config, server: 'split.far' });
    const near = await start({ services, config, server: 'split.near' });

    expect(far.urls).toEqual([`http+unix://${encodeURIComponent(path)}`]);
    const proxy: any = near.app.get(Counter);
    expect(await proxy.next()).toEqual({ count: 1 });
    await far.close();
    expect(existsSync(path)).toBe(false);
  });

  it('is not taken from a server that still answers', async () => {
    const config = configFile(yaml);
    const owner = createServer().listen(join(dirname(config), 'far.sock'));
    await once(owner, 'listening');

    expect((await failureOf(start({ services, config, server: 'split.far' }))).message).toContain(
      'EADDRINUSE',
    );
    owner.close();
  });
});

it('runServer keeps SIGTERM and SIGINT to itself when setup enables shutdown hooks', async () => {
  const counts = () => ['SIGTERM', 'SIGINT', 'SIGHUP'].map((name) => process.listenerCount(name));
  const before = counts();
  const setup = (app) => app.enableShutdownHooks();
  const server = await start({ yaml: oneServer({}), run: { setup } });

  expect(counts()).toEqual(before.map((count) => count + 1));
  await server.close();
  expect(counts()).toEqual(before);
});

it('runServer writes the logs that bufferLogs held back', async () => {
  const logger = new RecordingLogger();
  const run = { appOptions: { bufferLogs: true }, setup: (app) => app.useLogger(logger) };
  await start({ yaml: oneServer({}), run });
  new Logger().log('later');

  expect(logger.messages('log').slice(-2)).toEqual([expect.stringContaining('listening'), 'later']);
});

it('runServer says when DeployModule is missing', async () => {
  expect((await failureOf(launch(MetricsModule, 'express'))).message).toContain(
    'needs DeployModule.forRoot()',
  );
});
