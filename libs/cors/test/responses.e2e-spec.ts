import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { fileURLToPath } from 'node:url';
import { nodeResponse } from '@keel/platform';
import { describeOnAdapters, rawRequest, type TestApp } from '@keel/testing';
import {
  Controller,
  Get,
  Header,
  Options,
  Post,
  Put,
  Redirect,
  Res,
  Sse,
  UnauthorizedException,
  UseGuards,
} from '@nestjs/common';
import { CorsModule, CorsService } from 'nest-keel/cors';
import { of } from 'rxjs';
import serveStatic from 'serve-static';
import {
  APP,
  call,
  corsOf,
  preflight,
  PREFLIGHT_VARY,
  REFUSED_PREFLIGHT,
  STRANGER,
} from './cors-requests.js';

const signedInOnly = {
  canActivate() {
    throw new UnauthorizedException();
  },
};

@Controller()
class AnswersController {
  @Get('ok') ok() {
    return 'ok';
  }
  @Options('ok') describe() {
    return 'described';
  }
  @Post('ok') create() {
    return 'created';
  }
  @Put('private') @UseGuards(signedInOnly) private() {
    return 'private';
  }
  @Get('broken') broken() {
    throw new Error('broken');
  }
  @Get('moved') @Redirect('/api/ok') moved() {
    return undefined;
  }
  @Sse('events') events() {
    return of({ data: 'one' });
  }
  @Get('manual') manual(@Res() response: any) {
    response.send('manual');
  }
  @Get('raw') raw(@Res() response: any) {
    nodeResponse(response).writeHead(202, { Vary: 'Cookie' }).end();
  }
  @Get('bad-head') badHead(@Res() response: any) {
    nodeResponse(response).writeHead(7).end();
  }
  @Get('varies') @Header('Vary', 'Accept') varies() {
    return 'varies';
  }
  @Get('download') @Header('Access-Control-Expose-Headers', 'Content-Disposition') download() {
    return 'file';
  }
}

const POLICY = { origin: APP, credentials: true, exposedHeaders: 'ETag' };
const GRANTED = { 'allow-origin': APP, 'allow-credentials': 'true', 'expose-headers': 'ETag' };
const ASKS_HEADERS = 'access-control-request-headers';

describeOnAdapters('CORS on the wire', ({ name, start }) => {
  let app: TestApp;
  let cors: CorsService;
  let ok: string;
  let reachedApp = 0;

  beforeAll(async () => {
    const folder = fileURLToPath(new URL('.', import.meta.url));
    app = await start({
      imports: [CorsModule.forRoot(POLICY)],
      controllers: [AnswersController],
      setup: (nest) => {
        nest.setGlobalPrefix('api');
        nest.use(serveStatic(folder));
        nest.use((_request, _response, next) => {
          reachedApp++;
          next();
        });
      },
    });
    cors = app.app.get(CorsService);
    ok = `${app.url}/api/ok`;
  });

  beforeEach(() => {
    cors.reconfigure(POLICY);
    cors.setDebug(false);
    app.logger.entries.length = 0;
    reachedApp = 0;
  });

  describe('a preflight', () => {
    it('is answered before middleware, body parsing and guards', async () => {
      const answer = await rawRequest(`${app.url}/api/private`, {
        method: 'OPTIONS',
        headers: {
          origin: APP,
          'access-control-request-method': 'PUT',
          [ASKS_HEADERS]: 'authorization,x-a',
          'content-type': 'application/json',
          'content-length': 1,
        },
        body: '{',
      });
      expect(corsOf(answer)).toEqual({
        status: 204,
        vary: PREFLIGHT_VARY,
        'allow-origin': APP,
        'allow-credentials': 'true',
        'allow-methods': 'GET,HEAD,PUT,PATCH,POST,DELETE',
        'allow-headers': 'authorization,x-a',
      });
      expect(reachedApp).toBe(0);
    });

    it.each([
      ['no Origin', { 'access-control-request-method': 'PUT' }],
      ['no requested method', { origin: APP }],
    ])('is not an OPTIONS with %s, which reaches the app', async (_, headers) => {
      expect((await call(ok, undefined, 'OPTIONS', headers)).body.toString()).toBe('described');
    });

    it.each([
      [{ maxAge: 0 }, 'PUT', { status: 204, 'max-age': '0' }],
      [{ maxAge: '2h' }, 'PUT', { status: 204, 'max-age': '7200' }],
      [{ optionsSuccessStatus: 200 }, 'PUT', { status: 200 }],
      [{ methods: '*' }, 'PURGE', { status: 204, 'allow-methods': 'PURGE' }],
      [{ methods: 'put' }, 'POST', { status: 204, 'allow-methods': 'PUT' }],
      [{ methods: '*' }, 'trace', REFUSED_PREFLIGHT],
      [{ methods: '*' }, '*', REFUSED_PREFLIGHT],
      [{ methods: '*' }, 'A'.repeat(65), REFUSED_PREFLIGHT],
      [{ origin: '*' }, 'PUT', { status: 204, 'allow-origin': '*' }],
      [{ origin: true }, 'PUT', { status: 204, 'allow-origin': APP }],
    ])('follows %j for %s', async (options, method, expected) => {
      cors.reconfigure({ origin: APP, ...options });
      expect(corsOf(await preflight(ok, APP, method))).toMatchObject(expected);
    });

    it('takes requested headers on several lines, in any order and case', async () => {
      cors.reconfigure({ origin: APP, allowedHeaders: 'X-A, X-B, Authorization' });
      const ask = async (lines) =>
        corsOf(await preflight(ok, APP, 'PUT', { [ASKS_HEADERS]: lines }));
      expect(await ask(['x-b ,\tAUTHORIZATION,', 'X-a'])).toMatchObject({
        status: 204,
        'allow-headers': 'X-A,X-B,Authorization',
      });
      expect(await ask(['x-a', 'x-c'])).toEqual(REFUSED_PREFLIGHT);
    });

    it.each([
      ['x.a, X-B-C, x-b, p|q+', 204],
      ['', 204],
      ['x-a', 403],
      ['x-b-', 403],
      ['x-bx-b', 403],
      ['x-b x-b', 403],
      ['p', 403],
      ['p|qq', 403],
    ])('takes each listed header as plain, whole text: "%s"', async (names, status) => {
      cors.reconfigure({ origin: APP, allowedHeaders: ['x.a', 'x-b', 'x-b-c', 'p|q+'] });
      expect((await preflight(ok, APP, 'PUT', { [ASKS_HEADERS]: names })).status).toBe(status);
    });

    it('refuses requested headers past 4096 characters without asking the app', async () => {
      let asked = 0;
      cors.reconfigure({ allowOrigin: () => ++asked > 0 });
      const statusFor = async (list) =>
        (await preflight(ok, APP, 'PUT', { [ASKS_HEADERS]: list })).status;
      expect(await statusFor('a,'.repeat(2048))).toBe(204);
      for (const list of ['a,'.repeat(2048) + 'a', 'a b', '<a>', '*']) {
        expect(await statusFor(list)).toBe(403);
      }
      expect(asked).toBe(1);
    });

    it('is refused in the same words whatever the reason', async () => {
      cors.reconfigure({ ...POLICY, methods: 'PUT', allowedHeaders: 'X-A', maxAge: 60 });
      const answers = await Promise.all([
        preflight(ok, STRANGER),
        preflight(ok, APP, 'DELETE'),
        preflight(ok, APP, 'PUT', { [ASKS_HEADERS]: 'x-b' }),
        preflight(ok, APP, 'PUT', { 'access-control-request-private-network': 'true' }),
      ]);
      for (const answer of answers) {
        expect(corsOf(answer)).toEqual(REFUSED_PREFLIGHT);
        expect(answer.body).toHaveLength(0);
      }
      expect(app.logger.entries).toEqual([]);
    });

    it('grants private network access only when asked', async () => {
      cors.reconfigure({ origin: APP, privateNetwork: true });
      const asks = { 'access-control-request-private-network': 'true' };
      expect(corsOf(await preflight(ok, APP, 'GET', asks))['allow-private-network']).toBe('true');
      expect(corsOf(await preflight(ok, APP, 'GET'))).not.toHaveProperty('allow-private-network');
    });
  });

  describe('an actual request', () => {
    it.each([
      ['a plain answer', 'GET', '/api/ok', 200],
      ['HEAD', 'HEAD', '/api/ok', 200],
      ["a guard's 401", 'PUT', '/api/private', 401],
      ['a 404', 'GET', '/api/nowhere', 404],
      ['a 500', 'GET', '/api/broken', 500],
      ['a redirect', 'GET', '/api/moved', 302],
      ['server-sent events', 'GET', '/api/events', 200],
      ['@Res()', 'GET', '/api/manual', 200],
      ['a static file', 'GET', '/cors-requests.ts', 200],
      ['a path outside the global prefix', 'GET', '/nowhere', 404],
    ])('has the headers on %s', async (_, method, path, status) => {
      // Express words a redirect by the request's Accept.
      const vary = name === 'express' && status === 302 ? 'Accept, Origin' : 'Origin';
      expect(corsOf(await call(app.url + path, APP, method))).toEqual({ status, vary, ...GRANTED });
    });

    it.each([
      ['malformed', '{', 400],
      ['oversized', `"${'a'.repeat(1_100_000)}"`, 413],
    ])('has the headers on the refusal of a %s body', async (_, body, status) => {
      const headers = { origin: APP, 'content-type': 'application/json' };
      // Fastify refuses by the stated length and hangs up, so the body itself would meet a reset.
      const isStatedOnly = name === 'fastify' && status === 413;
      const answer = await rawRequest(ok, {
        method: 'POST',
        headers: { ...headers, 'content-length': body.length, connection: 'keep-alive' },
        body: isStatedOnly ? '' : body,
      });
      expect(corsOf(answer)).toEqual({ status, vary: 'Origin', ...GRANTED });
    });

    it('has the headers on the error that follows a head which Node refused', async () => {
      const answer = await call(`${app.url}/api/bad-head`, APP);
      expect(corsOf(answer)).toEqual({ status: 500, vary: 'Origin', ...GRANTED });
      expect(app.logger.messages('warn')).toEqual([]);
    });

    it.each([STRANGER, undefined])('gets only Vary for the origin %s', async (origin) => {
      expect(corsOf(await call(ok, origin))).toEqual({ status: 200, vary: 'Origin' });
    });

    it.each([APP, undefined])('gets a constant * and no Vary for the origin %s', async (origin) => {
      cors.reconfigure({ origin: '*' });
      expect(corsOf(await call(ok, origin))).toEqual({ status: 200, 'allow-origin': '*' });
    });

    it('gets its own origin, never *, with credentials', async () => {
      const dangerouslyAllow = ['any-origin-with-credentials' as const];
      cors.reconfigure({ ...POLICY, origin: '*', dangerouslyAllow });
      expect(corsOf(await call(ok, APP))).toEqual({ status: 200, vary: 'Origin', ...GRANTED });
    });

    it("adds to a handler's own Vary", async () => {
      expect((await call(`${app.url}/api/varies`, APP)).headers.vary).toBe('Accept, Origin');
      expect((await call(`${app.url}/api/varies`)).headers.vary).toBe('Accept, Origin');
      expect((await call(`${app.url}/api/raw`, APP)).headers.vary).toBe('Cookie, Origin');
    });

    it("adds to a handler's own exposed headers, for an allowed origin only", async () => {
      const url = `${app.url}/api/download`;
      expect(corsOf(await call(url, APP))['expose-headers']).toBe('ETag,Content-Disposition');
      expect(corsOf(await call(url, STRANGER))).toEqual({ status: 200, vary: 'Origin' });
    });

    it('gives allowOrigin the request, and keeps the body for the app meanwhile', async () => {
      cors.reconfigure({
        allowOrigin: (origin, request) =>
          new Promise((resolve) => setImmediate(resolve, request.url === `/api/ok?for=${origin}`)),
      });
      const post = (query) => app.http.post(`/api/ok?${query}`).set('Origin', APP).send({ a: 1 });
      await post(`for=${APP}`).expect(201).expect('Access-Control-Allow-Origin', APP);
      expect((await post('for=other')).headers).not.toHaveProperty('access-control-allow-origin');
    });
  });

  describe('a refusal', () => {
    it('is explained in debug mode', async () => {
      cors.setDebug(true);
      const why = `Refused by the module's policy: the method "PURGE" is not allowed. Add it to methods.`;
      const answer = await preflight(ok, APP, 'PURGE');
      expect(corsOf(answer)).toEqual({ ...REFUSED_PREFLIGHT, 'x-cors-debug': why });
      expect(answer.body.toString()).toBe(why);
      expect(app.logger.messages('warn')).toEqual([why]);

      expect(corsOf(await call(ok, 'https://ü\t.example'))).toEqual({
        status: 200,
        vary: 'Origin',
        'x-cors-debug': expect.stringMatching(/"https:\/\/\\u00.*\\t.example" is not scheme/),
      });
      expect(corsOf(await call(ok, app.url, 'POST'))).toEqual({ status: 201, vary: 'Origin' });
    });

    it('is published, with what a callback threw', async () => {
      const error = new Error('catalog is down');
      cors.reconfigure({ allowOrigin: () => Promise.reject(error) });
      const events: unknown[] = [];
      const listener = (event) => void events.push({ ...event, request: event.request.url });
      subscribe('nest-keel:cors:refused', listener);
      await preflight(ok, APP);
      expect(corsOf(await call(ok, APP))).toEqual({ status: 200, vary: 'Origin' });
      await call(ok);
      unsubscribe('nest-keel:cors:refused', listener);

      const event = { request: '/api/ok', origin: APP, reason: 'callback-failed', error };
      expect(events).toMatchObject([
        { ...event, preflight: true },
        { ...event, preflight: false },
      ]);
    });
  });

  it('overrides app.enableCors(), and warns of it once', async () => {
    const { url, logger } = await start({
      imports: [CorsModule.forRoot({ origin: APP })],
      controllers: [AnswersController],
      setup: (nest) => nest.enableCors({ origin: true, credentials: true, exposedHeaders: 'X-A' }),
    });
    const granted = { status: 200, vary: 'Origin', 'allow-origin': APP };
    expect(corsOf(await call(`${url}/ok`, APP))).toEqual(granted);
    expect(corsOf(await call(`${url}/ok`, STRANGER))).toEqual({ status: 200, vary: 'Origin' });
    expect(corsOf(await preflight(`${url}/ok`, STRANGER))).toEqual(REFUSED_PREFLIGHT);
    expect(logger.messages('warn')).toEqual([expect.stringContaining('Remove app.enableCors()')]);
  });
});
