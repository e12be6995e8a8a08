import {
  BadRequestException,
  Body,
  ConflictException,
  Controller,
  Get,
  HttpException,
  InternalServerErrorException,
  Module,
  NotFoundException,
  Post,
  Query,
  UnauthorizedException,
  UseGuards,
  UseInterceptors,
  ValidationPipe,
  type MiddlewareConsumer,
} from '@nestjs/common';
import { RouteSchema } from '@nestjs/platform-fastify';
import { Type } from 'class-transformer';
import { IsEmail, IsInt, IsString, ValidateNested } from 'class-validator';
import { throwError } from 'rxjs';
import { describeOnAdapters, itFromNest } from '@keel/testing';
import { ERROR_ID, raise, SAFE_500, startFailingApp, type FailingApp } from './failing-app.js';

const secret = () => raise(new Error('secret'));

class Address {
  @IsString() city!: string;
  @IsInt({ each: true }) floors!: number[];
}

class Signup {
  @IsEmail() email!: string;
  @IsInt({ message: 'Please give an age' }) age!: number;
  @ValidateNested() @Type(() => Address) address!: Address;
}

const strict = { whitelist: true, forbidNonWhitelisted: true, expectedType: Signup };

@Controller()
class StagesController {
  @Get('middleware') middleware() {
    return 'unreached';
  }
  @Get('guard') @UseGuards({ canActivate: secret }) guard() {
    return 'unreached';
  }
  @Get('pipe') pipe(@Query('q', { transform: secret }) q: unknown) {
    return q;
  }
  @Get('interceptor') @UseInterceptors({ intercept: secret }) interceptor() {
    return 'unreached';
  }
  @Get('promise') promise() {
    return Promise.reject(new Error('secret'));
  }
  @Get('observable') observable() {
    return throwError(() => new Error('secret'));
  }
  @Get('serialising') serialising() {
    return { toJSON: secret };
  }
  @Get('schema')
  @RouteSchema({ response: { 200: { type: 'object', properties: { id: { type: 'number' } } } } })
  schema() {
    secret();
  }
  @Post('list') list(@Body(new ValidationPipe(strict)) body: unknown) {
    return body;
  }
  @Post('grouped') grouped(
    @Body(new ValidationPipe({ ...strict, errorFormat: 'grouped' })) body: unknown,
  ) {
    return body;
  }
}

@Module({ controllers: [StagesController] })
class StagesModule {
  configure(consumer: MiddlewareConsumer) {
    consumer.apply(secret).forRoutes('middleware');
  }
}

const circular: Record<string, unknown> = {};
circular.self = circular;
const revoked = Proxy.revocable({}, {});
revoked.revoke();
const httpError = (status: number, expose: boolean) =>
  Object.assign(new Error('from http-errors'), { status, statusCode: status, expose });

describeOnAdapters('replies', (adapter) => {
  describe('by default', () => {
    let plain: FailingApp;
    let app: FailingApp;
    beforeAll(async () => {
      const setup = {
        imports: [StagesModule],
        setup: (nest: any) => nest.use('/app-use', secret),
      };
      plain = await startFailingApp(adapter, null, setup);
      app = await startFailingApp(adapter, {}, setup);
    });

    const sameAsNest = async (send: (target: FailingApp) => PromiseLike<any>) => {
      const seen = ({ status, text, headers }: any) => [status, text, headers['content-type']];
      const expected = await send(plain);
      expect(seen(await send(app))).toEqual(seen(expected));
      return expected.status;
    };

    const answersAsNest = async (error: unknown) => {
      expect(await sameAsNest((target) => target.fail(error))).toBeLessThanOrEqual(500);
    };

    it.each([
      ['a stock exception', new NotFoundException()],
      ['a message', new HttpException('Nö', 418)],
      ['a list of messages', new BadRequestException(['a', 'b'])],
      ['a body of its own', new HttpException({ reason: 'late' }, 422)],
      ['a list as its body', new HttpException([1, 2], 400)],
      ['a 500', new InternalServerErrorException('Broken')],
      ['a redirect', new HttpException('Moved', 302)],
      ['a 204', new HttpException('Nothing', 204)],
      ['a 4xx from http-errors', httpError(410, true)],
    ])('answers %s as Nest does', (_name, error) => answersAsNest(error));

    itFromNest('12.1.3', 'answers an error code as Nest does', () =>
      answersAsNest(new HttpException('No', 403, { errorCode: 'E1' })),
    );

    const errorAsBody = new UnauthorizedException(Object.assign(new Error('x'), { k: 1 }));

    itFromNest('12.7', 'answers an Error as its body as Nest does', () =>
      answersAsNest(errorAsBody),
    );

    itFromNest(['11.2.14', '12.3'], 'answers a hidden 4xx from http-errors as Nest does', () =>
      answersAsNest(httpError(404, false)),
    );

    it('shows nothing of those two, even where Nest would', async () => {
      await app.fail(errorAsBody).expect(401, { statusCode: 401, message: 'Unauthorized' });
      await app.fail(httpError(404, false)).expect(404, { statusCode: 404, message: 'Not Found' });
    });

    it('keeps the 400, 404 and 413 that come before any handler', async () => {
      const post = (body: string) => (target: FailingApp) =>
        target.http.post('/list').type('json').send(body);
      app.forget();
      expect(await sameAsNest(post('{"a":'))).toBe(400);
      expect(await sameAsNest(post(JSON.stringify('x'.repeat(1_100_000))))).toBe(413);
      expect(await sameAsNest((target) => target.http.get('/nowhere'))).toBe(404);
      // Both apps write to one logger, and plain Nest 11 logs a 413.
      expect(app.errors().join()).not.toContain('errorId');
      expect(app.failures).toEqual([]);
    });

    it.each([
      'app-use',
      'middleware',
      'guard',
      'pipe',
      'interceptor',
      'promise',
      'observable',
      'serialising',
      'schema',
    ])('hides and logs an error from: %s', async (stage) => {
      app.forget();
      const { body, headers } = await app.http.get(`/${stage}`).expect(500);
      expect(body).toEqual(SAFE_500);
      expect(headers['x-error-id']).toBe(body.errorId);
      expect(app.errors()).toEqual([expect.stringContaining(`errorId=${body.errorId}`)]);
      expect(app.errors()[0]).toMatch(
        new RegExp(`^GET /${stage} failed with 500 .* Error: secret`),
      );
    });

    it.each<[string, () => unknown]>([
      ['undefined', () => undefined],
      ['null', () => null],
      ['a string', () => 'secret'],
      ['a symbol', () => Symbol('secret')],
      ['a bigint', () => 1n],
      ['a function', () => secret],
      ['an object with no prototype', () => Object.create(null)],
      ['an object whose getters throw', () => new Proxy({}, { get: secret })],
      ['a revoked proxy', () => revoked.proxy],
      ['an AggregateError', () => new AggregateError([new Error('secret')], 'secret')],
      ['a huge message', () => new Error('secret'.repeat(1_000_000))],
      ["an SDK's plain 401", () => ({ statusCode: 401, message: 'secret' })],
      ["an SDK's Error with a 401", () => Object.assign(new Error('s'), { statusCode: 401 })],
      ['a 5xx from http-errors', () => httpError(502, true)],
      ...[undefined, NaN, 0, 100, 404.5, 1000, '404'].map((status): [string, () => unknown] => [
        `an HttpException with status ${typeof status} ${status}`,
        () => new HttpException('secret', status as number),
      ]),
    ])('answers %s with a safe 500 and one bounded entry', async (_name, make) => {
      const { body } = await app.fail(make()).expect(500);
      expect(body).toEqual(SAFE_500);
      expect(app.errors()).toEqual([expect.stringContaining(body.errorId)]);
      expect(app.errors()[0]!.length).toBeLessThan(6000);
    });

    it.each([
      ['a cycle', circular],
      ['a bigint', { id: 1n }],
      ['a toJSON that throws', { toJSON: secret }],
    ])('keeps the status of an HttpException whose body has %s', async (_name, body) => {
      await app
        .fail(new HttpException(body, 409))
        .expect(409, { statusCode: 409, message: 'Conflict' });
      expect(app.errors()).toEqual([expect.stringContaining("skipped an HttpException's body")]);
    });

    it('answers HEAD with the status and the id', async () => {
      const { headers } = await app.http.head('/promise').expect(500);
      expect(headers['x-error-id']).toEqual(ERROR_ID);
    });

    const failAfterHeaders = (headers: object, error: unknown) =>
      app.run((response) => {
        for (const [name, value] of Object.entries(headers)) response.header(name, value);
        throw error;
      });

    it('drops the headers of the success from an unexpected error, and keeps the rest', async () => {
      const kept = {
        'access-control-allow-origin': 'https://app.example.com',
        'strict-transport-security': 'max-age=60',
        'x-request-id': 'r1',
        vary: 'Origin',
      };
      const stale = {
        'cache-control': 'public, max-age=3600',
        'cdn-cache-control': 'max-age=3600',
        expires: 'Wed, 21 Oct 2099 07:28:00 GMT',
        etag: '"v1"',
        'last-modified': 'Wed, 21 Oct 2015 07:28:00 GMT',
        'content-disposition': 'attachment',
        'content-encoding': 'gzip',
        'content-type': 'text/csv',
        'content-length': '5',
      };
      const response = await failAfterHeaders({ ...kept, ...stale }, new Error('secret'));
      const { date, connection, 'keep-alive': _, 'x-powered-by': __, ...rest } = response.headers;
      expect(response.body).toEqual(SAFE_500);
      expect(rest).toEqual({
        ...kept,
        'cache-control': 'no-store',
        'content-type': 'application/json; charset=utf-8',
        'content-length': String(response.text.length),
        'x-error-id': response.body.errorId,
      });
    });

    it.each([429, 503])('keeps the headers that were set for a %i', async (status) => {
      const kept = { 'retry-after': '3', 'cache-control': 'max-age=3' };
      const stale = { 'content-encoding': 'gzip', 'content-type': 'text/csv' };
      const error = new HttpException('Later', status);
      const { headers, body } = await failAfterHeaders({ ...kept, ...stale }, error).expect(status);
      expect(headers).toMatchObject(kept);
      expect(body).toEqual({ statusCode: status, message: 'Later' });
    });

    it('keeps a JSON media type that was set for an HttpException', async () => {
      const type = { 'content-type': 'application/vnd.api+json' };
      await failAfterHeaders(type, new ConflictException()).expect('content-type', /vnd\.api/);
    });

    it('answers when a header value is what failed', async () => {
      const { body } = await app.run((response) => void response.header('x-name', 'a\nb'));
      expect(body).toEqual(SAFE_500);
      expect(app.errors()).toHaveLength(1);
    });
  });

  it("works with the adapter's own reply settings and hooks", async () => {
    let isHookBroken = false;
    const app = await startFailingApp(
      adapter,
      {},
      {
        setup: (nest) => {
          const instance = nest.getHttpAdapter().getInstance();
          const replacer = (_key: string, value: unknown) =>
            typeof value === 'bigint' ? String(value) : value;
          if (adapter.name === 'express') return instance.set('json replacer', replacer);
          instance.setReplySerializer((body: unknown) => JSON.stringify(body, replacer));
          instance.addHook('onSend', (_request: any, reply: any, _body: any, done: any) => {
            reply.header('x-hook', 'ran');
            done(isHookBroken ? new Error('secret') : null);
          });
        },
      },
    );
    const { headers } = await app.fail(new HttpException({ id: 1n }, 409)).expect(409, { id: '1' });
    if (adapter.name === 'express') return;
    expect(headers['x-hook']).toBe('ran');
    isHookBroken = true;
    expect((await app.run(() => 'fine').expect(500)).body).toEqual(SAFE_500);
    expect((await app.fail(new HttpException('', 404)).expect(500)).body).toEqual(SAFE_500);
  });

  it("answers when the app's own serializer fails on every body", async () => {
    const setup = (nest: any) => {
      const instance = nest.getHttpAdapter().getInstance();
      if (adapter.name === 'express') instance.set('json replacer', secret);
      else instance.setReplySerializer(secret);
    };
    const app = await startFailingApp(adapter, {}, { setup });
    const { body } = await app.run(() => ({ id: 1 })).expect(500);
    expect(body).toEqual({ ...SAFE_500, message: 'Internal Server Error' });
  });

  it('shows the message, stack and causes with exposeStack', async () => {
    const app = await startFailingApp(adapter, { exposeStack: true });
    const { body } = await app.fail(new TypeError('outer', { cause: new RangeError('inner') }));
    expect(body).toEqual({
      ...SAFE_500,
      message: 'outer',
      stack: expect.stringMatching(/^TypeError: outer\n {4}at .*replies\.e2e-spec/),
      causes: [{ name: 'RangeError', message: 'inner' }],
    });
    await app.fail(new NotFoundException()).expect({ message: 'Not Found', statusCode: 404 });
  });

  describe('as problem details', () => {
    let app: FailingApp;
    beforeAll(async () => {
      app = await startFailingApp(adapter, { format: 'problem' }, { imports: [StagesModule] });
    });
    const problem = { type: 'about:blank', instance: '/run/1' };
    const signup = { email: 'x', age: 'x', extra: 1, address: { city: 1, floors: ['x'] } };

    it('describes an unexpected error', async () => {
      const { body } = await app
        .fail(new Error('secret'), '/run/1?token=secret')
        .expect(500)
        .expect('content-type', 'application/problem+json; charset=utf-8');
      expect(body).toEqual({
        ...problem,
        title: 'Internal Server Error',
        status: 500,
        detail: 'Internal server error',
        errorId: ERROR_ID,
      });
    });

    it("keeps an exception's own members, but for its status", async () => {
      await app
        .fail(new NotFoundException('No order 7'))
        .expect(404, { ...problem, title: 'Not Found', status: 404, detail: 'No order 7' });
      const own = { type: 'https://example.com/credit', balance: 30, status: 'poor' };
      await app
        .fail(new HttpException(own, 403))
        .expect(403, { ...problem, ...own, title: 'Forbidden', status: 403 });
    });

    it('shows no more of a body than its toJSON does', async () => {
      const body = { password: 'secret', toJSON: () => ({ message: 'Taken' }) };
      await app
        .fail(new HttpException(body, 409))
        .expect({ ...problem, title: 'Conflict', status: 409, detail: 'Taken' });
    });

    it('lists validation errors by field', async () => {
      const { body } = await app.http.post('/list').send(signup).expect(400);
      expect(body.detail).toBe('The request is not valid.');
      expect(body.errors).toEqual([
        { field: 'extra', message: 'property extra should not exist' },
        { field: 'email', message: 'email must be an email' },
        { message: 'Please give an age' },
        { field: 'address.city', message: 'address.city must be a string' },
        { field: 'address.floors', message: expect.stringContaining('each value in floors') },
      ]);
    });

    itFromNest(
      '12',
      'names the field of a custom message too when the pipe groups them',
      async () => {
        const { body } = await app.http.post('/grouped').send(signup).expect(400);
        expect(body.errors).toContainEqual({ field: 'age', message: 'Please give an age' });
        expect(body.errors).toHaveLength(5);
      },
    );
  });
});
