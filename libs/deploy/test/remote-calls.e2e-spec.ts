import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { jest } from '@jest/globals';
import {
  BadRequestException,
  ServiceUnavailableException,
  UnauthorizedException,
} from '@nestjs/common';
import { freePort, gate } from '@keel/testing';
import { IsOptional, IsString } from 'class-validator';
import { FromHeader } from 'nest-keel/api';
import { Decimal, IsDecimalValue, IsNamedEnum, namedEnum } from 'nest-keel/custom-types';
import { RemoteCallError, Route, Service } from 'nest-keel/deploy';
import { NamedMiddlewareModule } from 'nest-keel/middleware';
import { backoffAfter } from '../src/calls/http-transport.js';
import { configFile, failureOf, json, oneServer, start, stubServer } from './servers.js';

const Speed = namedEnum({ slow: 0, fast: 1 });

class Charge {
  @IsString() account!: string;
  @IsDecimalValue() amount!: Decimal;
  @IsNamedEnum(Speed) speed!: number;
}
class Caller {
  @IsOptional() @FromHeader('authorization') token?: string;
}

@Service({ name: 'payments' })
class Payments {
  @Route('/balance') balance(): Promise<any> {
    return Promise.resolve('local');
  }
  @Route('POST /refresh') refresh(): Promise<any> {
    return Promise.resolve('local');
  }
  @Route('POST /sync', { idempotent: true }) sync(): Promise<any> {
    return Promise.resolve('local');
  }
  @Route('POST /accounts/{account}/charges') charge(_input: Charge): Promise<any> {
    return Promise.resolve('local');
  }
  @Route('/whoami') whoami({ token }: Caller): Promise<any> {
    return Promise.resolve({ token });
  }
}

@Service({ name: 'shop' })
class Shop {
  constructor(private readonly payments: Payments) {}
  @Route('/checkout') checkout() {
    return this.payments.whoami({});
  }
}

const services = [Payments, Shop];
const shop = { addr: '127.0.0.1:0', 'published-services': ['shop'] };
const typed = (response, body, status = 200) =>
  response
    .writeHead(status, { 'content-type': 'application/vnd.keel.v1+json' })
    .end(JSON.stringify(body));

async function withPeer(url, calls = {}, options = {}) {
  const servers = {
    shop,
    pay: { addr: ':1', 'base-url': url, 'published-services': ['payments'] },
  };
  const yaml = { deployments: { split: { calls, servers } } };
  const server = await start({ services, yaml, server: 'split.shop', ...options });
  return { ...server, payments: server.app.get(Payments) };
}

async function withExternal(definition, options = {}) {
  const yaml = oneServer(shop, { 'external-service-definitions': { payments: definition } });
  const server = await start({ services, yaml, ...options });
  return { ...server, payments: server.app.get(Payments) };
}

describe('a remote call', () => {
  afterEach(() => void jest.useRealTimers().restoreAllMocks());

  it('reuses its connection, and reports itself on the diagnostics channel', async () => {
    const peer = await stubServer((_request, response) => typed(response, { result: 5 }));
    const { payments } = await withPeer(peer.url);
    const seen: unknown[] = [];
    const listener = (event) => void seen.push(event);
    subscribe('nest-keel:deploy:call', listener);

    expect([await payments.balance(), await payments.refresh()]).toEqual([5, 5]);
    unsubscribe('nest-keel:deploy:call', listener);
    expect(peer.requests[1].socket).toBe(peer.requests[0].socket);
    expect(seen[0]).toEqual({
      service: 'payments',
      method: 'balance',
      status: 200,
      duration: expect.any(Number),
    });
  });

  it('is a 502 that does not show the address, when nothing listens', async () => {
    const port = await freePort();
    const { payments, http } = await withPeer(`http://127.0.0.1:${port}`, { retries: 0 });
    const error = await failureOf(payments.balance());

    expect(error).toBeInstanceOf(RemoteCallError);
    expect(error).toMatchObject({ service: 'payments', method: 'balance', reason: 'unreachable' });
    expect(error.cause.message).toContain(
      `payments.balance at http://127.0.0.1:${port}: connect ECONNREFUSED`,
    );
    expect((await http.get('/checkout').expect(502)).text).not.toContain(String(port));
  });

  it.each([
    ['no reply', () => undefined],
    ['a reply that stalls', (_request, response) => response.writeHead(200).write('{')],
  ])('is a 504 after the timeout, for %s', async (_name, answer) => {
    const peer = await stubServer(answer);
    const { payments, http } = await withPeer(peer.url, { timeout: '50ms' });

    expect(await failureOf(payments.balance())).toMatchObject({ reason: 'timeout' });
    await http.get('/checkout').expect(504);
  });

  it.each([
    ['balance', 3],
    ['sync', 3],
    ['refresh', 1],
  ])('sends %s %i times to a peer that hangs up', async (method, attempts) => {
    const peer = await stubServer((request) => request.socket.destroy());
    const { payments } = await withPeer(peer.url, { timeout: '50s' });

    expect(await failureOf(payments[method]())).toMatchObject({ reason: 'unreachable' });
    expect(peer.requests).toHaveLength(attempts);
  });

  it('gives up after ten seconds by default', async () => {
    const arrival = gate();
    const peer = await stubServer(() => arrival.open());
    const { payments } = await withPeer(peer.url);
    jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask'] });
    const failure = failureOf(payments.balance());
    await arrival.opened;
    jest.advanceTimersByTime(10_000);

    expect((await failure).cause.message).toContain('No whole reply came within 10000 ms.');
  });

  it('waits for a random share of a doubling bound before each retry', async () => {
    const peer = await stubServer((request) => request.socket.destroy());
    const { payments } = await withPeer(peer.url, { timeout: '50s' });
    const random = jest.spyOn(Math, 'random').mockReturnValue(0.25);
    await failureOf(payments.balance());

    expect(random).toHaveBeenCalledTimes(2);
    expect([0, 1, 2, 9].map(backoffAfter)).toEqual([25, 50, 100, 500]);
  });

  it("retries a gateway's 503, and not one that the method threw", async () => {
    const error = {
      classes: ['ServiceUnavailableException'],
      status: 503,
      message: 'Busy',
      response: 'Busy',
      fields: {},
    };
    const peer = await stubServer((_request, response, count) => {
      if (count === 1) json(response, {}, 503);
      else if (count === 2) typed(response, { result: 'again' });
      else typed(response, { error }, 503);
    });
    const { payments } = await withPeer(peer.url, { timeout: '50s' });

    expect(await payments.balance()).toBe('again');
    expect(await failureOf(payments.balance())).toBeInstanceOf(ServiceUnavailableException);
    expect(peer.requests).toHaveLength(3);
  });

  it.each([
    ['a redirect', (response) => response.writeHead(307, { location: '/elsewhere' }).end()],
    [
      'a declared size over the bound',
      (response) => response.writeHead(200, { 'content-length': 2000 }).write('x'),
    ],
    ['an endless body', (response) => response.writeHead(200).write('x'.repeat(2000))],
    ['a success from something that is no peer', (response) => json(response, { result: 1 })],
    ['an unknown tag', (response) => typed(response, { result: { $keel: 'Temporal', value: '' } })],
    ['a typed reply with nothing in it', (response) => typed(response, {})],
  ])('takes %s for no answer, and asks no more', async (_name, answer) => {
    const peer = await stubServer((_request, response) => answer(response));
    const { payments } = await withPeer(peer.url, { 'max-reply-size': '1kb', timeout: '50s' });
    const error = await failureOf(payments.balance());

    expect([error.reason, error.getStatus()]).toEqual(['bad-reply', 502]);
    expect(peer.requests).toHaveLength(1);
  });

  it.each([
    [{ message: 'Log in.' }, { message: 'Log in.' }],
    [
      { status: 'error', error: { code: 'EXPIRED', message: 'Log in.' } },
      { statusCode: 401, code: 'EXPIRED', message: 'Log in.' },
    ],
  ])("gives a guard's refusal the class of its status: %j", async (body, expected) => {
    const peer = await stubServer((_request, response) => json(response, body, 401));
    const error = await failureOf((await withPeer(peer.url)).payments.balance());

    expect(error).toBeInstanceOf(UnauthorizedException);
    expect(error.getResponse()).toEqual(expected);
  });
});

describe('forwarded headers', () => {
  const incoming = {
    authorization: 'Bearer abc',
    traceparent: '00-1-2-01',
    cookie: 'session=1',
    'x-tenant': 'acme',
    'x-other': 'no',
    'x-request-id': 'from-client',
  };
  const arrived = ({ requests }) =>
    Object.fromEntries(
      Object.entries(requests.at(-1).headers).filter(([name]) => name in incoming),
    );

  it.each(['express', 'fastify'])(
    'are credentials, ids and the configured ones for a peer (%s)',
    async (adapter) => {
      const peer = await stubServer((_request, response) => typed(response, { result: {} }));
      const app = { imports: [NamedMiddlewareModule.forRoot({ use: ['request_id'] })] };
      const { http, payments } = await withPeer(
        peer.url,
        { 'forward-headers': ['X-Tenant'] },
        { adapter, app },
      );

      const { headers } = await http
        .get('/checkout')
        .set({ ...incoming, 'x-request-id': 'not plain!' })
        .expect(200);
      expect(arrived(peer)).toEqual({
        authorization: 'Bearer abc',
        traceparent: '00-1-2-01',
        'x-tenant': 'acme',
        'x-request-id': headers['x-request-id'],
      });
      await payments.balance();
      expect(arrived(peer)).toEqual({});
    },
  );

  it.each([
    [{}, {}],
    [{ 'forward-credentials': true }, { authorization: 'Bearer abc' }],
    [{ headers: { Authorization: 'Key own' } }, { authorization: 'Key own' }],
  ])('hold credentials for an external service only as it says: %j', async (settings, expected) => {
    const service = await stubServer((_request, response) => json(response, {}));
    const { http } = await withExternal({ url: service.url, ...settings });

    await http.get('/checkout').set(incoming).expect(200);
    expect(arrived(service)).toEqual({
      traceparent: '00-1-2-01',
      'x-request-id': 'from-client',
      ...expected,
    });
  });

  it('reach a DTO in a local call too', async () => {
    const { http } = await start({
      services,
      yaml: oneServer({ 'published-services': ['shop', 'payments'] }),
    });

    await http.get('/checkout').set(incoming).expect(200, { token: 'Bearer abc' });
  });

  it("never include one that an earlier call's DTO set", async () => {
    const peer = await stubServer((_request, response) => typed(response, { result: {} }));
    const { payments } = await withPeer(peer.url);
    await payments.whoami({ token: 'Bearer mine' });
    expect(arrived(peer)).toEqual({ authorization: 'Bearer mine' });
    await payments.whoami({});
    expect(arrived(peer)).toEqual({});

    const yaml = oneServer({ 'published-services': ['shop', 'payments'] });
    const local = (await start({ services, yaml })).app.get(Payments);
    expect(await local.whoami({ token: 'Bearer mine' })).toEqual({ token: 'Bearer mine' });
    expect(await local.whoami({})).toEqual({ token: undefined });
  });
});

describe('an external service', () => {
  it('gets checked, plain JSON under its base path, and answers in plain JSON', async () => {
    const service = await stubServer((request, response) => {
      if (request.url.endsWith('/refresh')) response.writeHead(204).end();
      else request.pipe(response.writeHead(200, { 'content-type': 'application/json' }));
    });
    const { payments } = await withExternal({ url: `${service.url}/v1/` });
    const charge = { account: '../admin', amount: Decimal.from('5.10'), speed: Speed.fast };

    expect(await payments.charge(charge)).toEqual({ amount: '5.10', speed: 'fast' });
    expect(await payments.refresh()).toBeUndefined();
    expect(await failureOf(payments.charge({ ...charge, speed: 7 }))).toBeInstanceOf(
      BadRequestException,
    );
    expect(service.requests.map(({ url }) => url)).toEqual([
      '/v1/accounts/..%2Fadmin/charges',
      '/v1/refresh',
    ]);
  });

  it('gives a RemoteCallError that names none of its own services, when it is a nest-keel app', async () => {
    const inner = await withPeer(`http://127.0.0.1:${await freePort()}`, { retries: 0 });
    const config = configFile(
      oneServer({}, { 'external-service-definitions': { shop: { url: inner.url } } }),
    );
    const error = await failureOf((await start({ services, config })).app.get(Shop).checkout());

    expect(error).toBeInstanceOf(RemoteCallError);
    expect(error).toMatchObject({ service: 'shop', method: 'checkout', reason: 'bad-reply' });
  });
});
