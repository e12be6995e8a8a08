import { Controller, Get, Headers, Header, Post, Put } from '@nestjs/common';
import { describeOnAdapters, eventually, rawRequest } from '@keel/testing';
import { jest } from '@jest/globals';
import { CompressionModule } from 'nest-keel/compression';
import { CorsModule } from 'nest-keel/cors';
import { NamedMiddlewareModule, UseMiddleware } from 'nest-keel/middleware';
import { RecoveryModule } from 'nest-keel/recovery';

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;
const APP = 'https://app.example.com';
const OTHER = 'https://other.example.com';
const TEXT = 'compress me '.repeat(20);

const preflight = (http, path, origin, method = 'PUT') =>
  http.options(path).set({ Origin: origin, 'Access-Control-Request-Method': method });
const allowedOrigin = async (request) => (await request).headers['access-control-allow-origin'];
const encodingOf = async (http, path) =>
  (await http.get(path).set('Accept-Encoding', 'gzip')).headers['content-encoding'];

describeOnAdapters('request ids and logs', ({ start }) => {
  const clock = { offset: 0 };

  @Controller()
  class LoggedController {
    @Get(['id', 'health', 'v2/metrics'])
    id(@Headers('x-request-id') id) {
      return id;
    }

    @Post('id')
    post() {
      return 'ok';
    }

    @Get('trace')
    @UseMiddleware(
      'request-id header_name=X-Trace',
      'slow-request-logger threshold=0, prefix=traced',
    )
    trace() {
      throw new Error('broken');
    }

    @Get('takes')
    takes(@Headers('x-takes') milliseconds) {
      clock.offset += Number(milliseconds);
    }
  }

  let app;
  beforeAll(async () => {
    const use = [
      'request_id',
      'request_logger prefix="[my api]", skip_paths=/health,"/v{1,2}/*"',
      'slow_request_logger',
      `cors origin=${APP}`,
    ];
    app = await start({
      imports: [
        NamedMiddlewareModule.forRoot({ use }),
        RecoveryModule.forRoot({ format: 'problem' }),
      ],
      controllers: [LoggedController],
    });
    jest.spyOn(performance, 'now').mockImplementation(() => clock.offset);
  });
  afterAll(() => jest.restoreAllMocks());
  const logged = async (level, send) => {
    app.logger.entries.length = 0;
    await send();
    await app.http.get('/id').set('X-Request-Id', 'last');
    await eventually(() => expect(app.logger.messages('log').at(-1)).toMatch(/ last$/));
    return app.logger.messages(level).filter((line) => !line.endsWith(' last'));
  };

  it.each(['abc-1.2:3_', 'host/Ab+9==', 'Root=1-67891233'])('keeps the plain id %s', (id) =>
    app.http.get('/id').set('X-Request-Id', id).expect(200, id).expect('X-Request-Id', id),
  );

  it.each(['', 'two words', '<b>', 'é', 'x'.repeat(129)])('replaces the id "%s"', async (id) => {
    const { text, headers } = await app.http.get('/id').set('X-Request-Id', id);
    expect(text).toMatch(UUID);
    expect(headers['x-request-id']).toBe(text);
  });

  it('gives an id to a preflight and to a request with no route', async () => {
    await preflight(app.http, '/id', APP).expect(204).expect('X-Request-Id', UUID);
    await app.http.get('/nowhere').expect(404).expect('X-Request-Id', UUID);
  });

  it("uses one id under every header name and in recovery's log", async () => {
    const errors = await logged('error', () =>
      app.http.get('/trace').set('X-Request-Id', 'r-77').expect('X-Trace', 'r-77'),
    );
    expect(errors).toEqual([expect.stringContaining('r-77')]);
    expect(app.logger.messages('warn')).toEqual(['traced GET /trace 500 0.0ms r-77']);
  });

  it('logs each request without its query, also with no route or a malformed body', async () => {
    const id = { 'X-Request-Id': 'r1' };
    const lines = await logged('log', async () => {
      await app.http.get('/id?token=secret').set(id);
      await rawRequest(app.url, { path: '/nowhere', headers: id });
      await app.http.post('/id').set(id).type('json').send('{');
      for (const path of ['/health', '/health/?x', '/v2/metrics']) await app.http.get(path);
    });
    expect(lines).toEqual([
      '[my api] GET /id 200 0.0ms r1',
      '[my api] GET /nowhere 404 0.0ms r1',
      '[my api] POST /id 400 0.0ms r1',
    ]);
  });

  it('warns of a request that takes 500 ms or more', async () => {
    const lines = await logged('warn', async () => {
      for (const takes of ['499', '500'])
        await app.http.get('/takes').set({ 'X-Takes': takes, 'X-Request-Id': 'r2' });
    });
    expect(lines).toEqual(['GET /takes 200 500.0ms r2']);
  });
});

describeOnAdapters('our libraries as named middleware', ({ start }) => {
  @Controller()
  class RoutesController {
    @Put('shared')
    @UseMiddleware('cors-api', 'access_control allowed_roles=admin')
    shared() {
      return 'ok';
    }

    @Put('inline')
    @UseMiddleware(`cors-api origins=${OTHER}`)
    inline() {
      return 'ok';
    }

    @Put('plain')
    put() {
      return 'ok';
    }

    @Get('debug')
    @UseMiddleware('recovery enable_stack_trace=true, enable_logging=false')
    debug() {
      throw new Error('the cause');
    }

    @Get('fails')
    fails() {
      throw new Error('the cause');
    }

    @Get('small')
    @UseMiddleware('gzip')
    small() {
      return TEXT;
    }

    @Get('csv')
    @Header('Content-Type', 'text/csv')
    @UseMiddleware('gzip')
    csv() {
      return TEXT;
    }

    @Get('off')
    @UseMiddleware('gzip compression_level=0')
    off() {
      return TEXT;
    }

    @Get('plain')
    plain() {
      return TEXT;
    }
  }

  const definitions = {
    'cors-api': {
      type: 'cors',
      config: {
        allow_origins: [APP],
        'allowed-methods': ['PUT'],
        'allowed-headers': ['X-Token'],
        credentials: true,
      },
    },
    gzip: {
      type: 'gzip_compression',
      config: { min_size: 100, compression_level: 6, excluded_content_types: ['text/csv'] },
    },
  };
  const controllers = [RoutesController];

  describe.each([
    ['alone', []],
    [
      'beside their own modules',
      [
        CorsModule.forRoot({ origin: 'https://third.example.com' }),
        RecoveryModule.forRoot(),
        CompressionModule.forRoot(),
      ],
    ],
  ])('%s', (_title, modules) => {
    let http, logger;
    beforeAll(async () => {
      ({ http, logger } = await start({
        imports: [...modules, NamedMiddlewareModule.forRoot({ definitions })],
        controllers,
      }));
    });

    it("governs a route's preflight and its refusals, and no other route", async () => {
      const { headers } = await preflight(http, '/shared', APP)
        .set('Access-Control-Request-Headers', 'x-token')
        .expect(204);
      expect(headers).toMatchObject({
        'access-control-allow-origin': APP,
        'access-control-allow-credentials': 'true',
        'access-control-allow-methods': 'PUT',
        'access-control-allow-headers': expect.stringMatching(/^x-token$/i),
      });
      expect(await allowedOrigin(http.put('/shared').set('Origin', APP).expect(401))).toBe(APP);
      expect(await allowedOrigin(preflight(http, '/shared', OTHER))).toBeUndefined();
      expect(await allowedOrigin(preflight(http, '/plain', APP))).toBeUndefined();
    });

    it('lets an inline parameter override the same option under another name', async () => {
      expect(await allowedOrigin(preflight(http, '/inline', OTHER))).toBe(OTHER);
      expect(await allowedOrigin(preflight(http, '/inline', APP))).toBeUndefined();
    });

    it("sets a route's recovery", async () => {
      expect((await http.get('/debug').expect(500)).text).toContain('the cause');
      expect(logger.messages('error')).toEqual([]);
      expect((await http.get('/fails').expect(500)).text).not.toContain('the cause');
    });

    it("sets a route's compression", async () => {
      await http
        .get('/small')
        .set('Accept-Encoding', 'gzip')
        .expect('Content-Encoding', 'gzip')
        .expect(200, TEXT);
      for (const path of ['/csv', '/off', '/plain'])
        expect(await encodingOf(http, path)).toBeUndefined();
    });
  });

  it('covers every route from `use`, unless the route has its own', async () => {
    const use = [`cors allowed-origins=${OTHER}`, 'recovery', 'gzip'];
    const { http } = await start({
      imports: [NamedMiddlewareModule.forRoot({ definitions, use })],
      controllers,
    });
    expect(await allowedOrigin(preflight(http, '/plain', OTHER))).toBe(OTHER);
    expect(await allowedOrigin(http.get('/nowhere').set('Origin', OTHER))).toBe(OTHER);
    expect(await allowedOrigin(preflight(http, '/shared', OTHER))).toBeUndefined();
    expect((await http.get('/fails').expect(500)).body).toHaveProperty('errorId');
    expect(await encodingOf(http, '/plain')).toBe('gzip');
    expect(await encodingOf(http, '/off')).toBeUndefined();
  });

  it('stops start-up for a wrong option of recovery', async () => {
    const imports = [
      NamedMiddlewareModule.forRoot({ definitions, use: ['recovery enable_logging=maybe'] }),
    ];
    await expect(start({ imports, controllers })).rejects.toThrow('"maybe" is not a boolean');
  });
});
