import { Readable } from 'node:stream';
import { withholdEnvelope } from '@keel/api';
import { nodeRequest, nodeResponse } from '@keel/platform';
import {
  createAdapter,
  describeOnAdapters,
  freePort,
  itFromNest,
  type TestApp,
} from '@keel/testing';
import {
  BadRequestException,
  Body,
  Catch,
  ClassSerializerInterceptor,
  Controller,
  ForbiddenException,
  Get,
  Header,
  HttpCode,
  HttpException,
  NotFoundException,
  Param,
  Post,
  Redirect,
  Render,
  Req,
  Res,
  SerializeOptions,
  Sse,
  StreamableFile,
  UnauthorizedException,
  UseGuards,
  ValidationPipe,
  type ArgumentsHost,
} from '@nestjs/common';
import { APP_FILTER, APP_INTERCEPTOR } from '@nestjs/core';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { Exclude } from 'class-transformer';
import { IsEmail, IsInt } from 'class-validator';
import {
  ApiError,
  ApiModule,
  created,
  FromQuery,
  Input,
  noContent,
  ok,
  page,
  RawResponse,
} from 'nest-keel/api';
import { Decimal } from 'nest-keel/custom-types';
import { firstValueFrom, of } from 'rxjs';

class User {
  id = 1;
  balance = Decimal.from(5);
  @Exclude() password = 'secret';
}

class Paging {
  @FromQuery() @IsInt() page!: number;
}

class Signup {
  @IsEmail() email!: string;
}

const ERRORS: Record<string, unknown> = {
  api: new ApiError(409, 'OUT_OF_STOCK', 'Only 2 left', { left: 2 }),
  unauthorized: new UnauthorizedException(),
  forbidden: new ForbiddenException('Not yours'),
  missing: new NotFoundException('No such order'),
  text: new HttpException('Slow down', 429),
  custom: new HttpException({ retry: true, error: 'Busy' }, 503),
  bad: new BadRequestException('No'),
  worded: new BadRequestException(['items.0.each value in tags must be a string', 'Try again']),
  grouped: new BadRequestException({ message: { email: ['Wrong'] } }),
  bug: new Error('password=hunter2'),
};

const VALUES: Record<string, unknown> = {
  object: { status: 'success', data: 1 },
  list: [1],
  text: 'hi',
  zero: 0,
  false: false,
  null: null,
};

@Controller()
class Routes {
  @Get('value/:name') value(@Param('name') name: string) {
    return VALUES[name];
  }
  @Get('observable') observable() {
    return of(1, 2);
  }
  @Post('plain') plain() {
    return new User();
  }
  @Post('ok') ok() {
    return ok(new User(), 'Done');
  }
  @Post('accepted') @HttpCode(202) accepted() {
    return ok(1);
  }
  @Get('created') created() {
    return created(1, 'Made');
  }
  @Get('page') page(@Input() input: Paging) {
    return page([new User()], { page: input.page, pageSize: 10, total: '25' });
  }
  @Get('typed') @SerializeOptions({ type: User }) typed() {
    return { id: 2, password: 'secret' };
  }
  @Get('passthrough') passthrough(@Res({ passthrough: true }) res: any) {
    res.header('x-a', 'b');
    return 1;
  }

  @Get('none') none() {
    return noContent();
  }
  @Get('204') @HttpCode(204) empty() {
    return undefined;
  }
  @Get('raw') @RawResponse() raw() {
    return { a: 1 };
  }
  @Get('skipped') skipped(@Req() req: object) {
    withholdEnvelope(nodeRequest(req));
    return { a: 1 };
  }
  @Get('file') file() {
    return new StreamableFile(Readable.from(['file']), { type: 'text/plain' });
  }
  @Get('stream') stream() {
    return Readable.from([Buffer.from('bytes')], { objectMode: false });
  }
  @Get('csv') @Header('Content-Type', 'text/csv') csv() {
    return 'a,b';
  }
  @Sse('events') events() {
    return of({ data: 'one' });
  }
  @Get('redirect') @Redirect('/a') redirect() {
    return { url: '/b' };
  }
  @Get('view') @Render('view') view() {
    return { name: 'Ann' };
  }
  @Get('res') res(@Res() res: any) {
    res.send({ a: 1 });
  }
  @Get('buffer') buffer() {
    return Buffer.from('bytes');
  }
  @MessagePattern('ping') ping() {
    return 'pong';
  }
  @Get('gone') @HttpCode(410) gone() {
    return { a: 1 };
  }

  @Get('throw/:name') @Header('Content-Type', 'text/csv') throw(@Param('name') name: string) {
    throw ERRORS[name];
  }
  @Get('guarded') @UseGuards({ canActivate: () => false }) guarded() {
    return 1;
  }
  @Post('signup') signup(@Body(new ValidationPipe()) body: Signup) {
    return body;
  }
}

@Controller('health')
@RawResponse()
class Health {
  @Get() check() {
    return { up: true };
  }
}

const user = { id: 1, balance: '5.00' };
const success = (data: unknown, more = {}) => ({ status: 'success', data, ...more });
const failure = (code: string, message: string, more = {}) => ({
  status: 'error',
  error: { code, message, ...more },
});

describeOnAdapters('ApiModule', ({ name, start }) => {
  let app: TestApp;
  beforeAll(async () => {
    const adapter = createAdapter(name);
    // In place of a template engine.
    adapter.render = (response, view, variables) =>
      adapter.reply(response, `${view} ${JSON.stringify(variables)}`);
    app = await start({
      adapter,
      imports: [ApiModule.forRoot()],
      controllers: [Routes, Health],
      providers: [{ provide: APP_INTERCEPTOR, useClass: ClassSerializerInterceptor }],
    });
  });

  it.each([...Object.entries(VALUES), ['undefined', null]])(
    'wraps the result %s',
    async (key, value) => {
      await app.http.get(`/value/${key}`).expect(200, success(value));
    },
  );

  it.each([
    ['get', '/observable', 200, success(2)],
    ['post', '/plain', 201, success(user)],
    ['post', '/ok', 200, success(user, { message: 'Done' })],
    ['post', '/accepted', 202, success(1)],
    ['get', '/created', 201, success(1, { message: 'Made' })],
    ['get', '/typed', 200, success({ ...user, id: 2 })],
    ['get', '/passthrough', 200, success(1)],
  ] as const)('answers %s %s', async (method, path, status, body) => {
    await app.http[method](path).expect(status, body);
  });

  it.each([
    [1, true, false],
    [2, true, true],
    [3, false, true],
  ])('describes page %d', async (number, has_next, has_prev) => {
    const meta = { page: number, page_size: 10, total: 25, total_pages: 3, has_next, has_prev };
    await app.http.get(`/page?page=${number}`).expect(200, success([user], { meta }));
  });

  it.each([
    ['/none', 204, ''],
    ['/204', 204, ''],
    ['/raw', 200, '{"a":1}'],
    ['/health', 200, '{"up":true}'],
    ['/skipped', 200, '{"a":1}'],
    ['/file', 200, 'file'],
    ['/csv', 200, 'a,b'],
    ['/view', 200, 'view {"name":"Ann"}'],
    ['/res', 200, '{"a":1}'],
    ['/gone', 410, '{"a":1}'],
  ])('does not wrap %s', async (path, status, text) => {
    const response = await app.http.get(path).expect(status);
    expect(response.text).toBe(text);
  });

  it('does not wrap events or a redirect', async () => {
    expect((await app.http.get('/events')).text).toMatch(/^data: one$/m);
    await app.http.get('/redirect').expect(302).expect('Location', '/b');
  });

  // An older ClassSerializerInterceptor makes a plain object of it first.
  itFromNest('12.7', 'does not wrap a stream', async () => {
    expect(await (await fetch(`${app.url}/stream`)).text()).toBe('bytes');
  });

  it.each([
    ['/throw/api', 409, failure('OUT_OF_STOCK', 'Only 2 left', { details: { left: 2 } })],
    ['/throw/unauthorized', 401, failure('UNAUTHORIZED', 'Unauthorized')],
    ['/throw/forbidden', 403, failure('FORBIDDEN', 'Not yours')],
    ['/throw/missing', 404, failure('NOT_FOUND', 'No such order')],
    ['/throw/text', 429, failure('TOO_MANY_REQUESTS', 'Slow down')],
    ['/throw/custom', 503, failure('SERVICE_UNAVAILABLE', 'Busy', { details: { retry: true } })],
    ['/throw/bad', 400, failure('BAD_REQUEST', 'No')],
    [
      '/throw/worded',
      400,
      failure('VALIDATION_ERROR', 'Validation failed', {
        fields: [
          {
            field: 'items.0.tags',
            code: 'INVALID',
            message: 'items.0.each value in tags must be a string',
          },
        ],
        details: ['items.0.each value in tags must be a string', 'Try again'],
      }),
    ],
    [
      '/throw/grouped',
      400,
      failure('VALIDATION_ERROR', 'Validation failed', {
        fields: [{ field: 'email', code: 'INVALID', message: 'Wrong' }],
      }),
    ],
    ['/guarded', 403, failure('FORBIDDEN', 'Forbidden resource')],
    ['/nowhere', 404, failure('NOT_FOUND', 'Cannot GET /nowhere')],
    [
      '/page?page=x',
      400,
      failure('VALIDATION_ERROR', 'Validation failed', {
        fields: [{ field: 'page', code: 'INVALID_TYPE', message: 'page must be a number' }],
      }),
    ],
  ])('wraps the error of %s', async (path, status, body) => {
    await app.http
      .get(path)
      .expect('Content-Type', /^application\/json/)
      .expect(status, body);
  });

  it('hides an unexpected error, and logs it', async () => {
    await app.http
      .get('/throw/bug')
      .expect(500, failure('INTERNAL_ERROR', 'Internal server error'));
    expect(app.logger.messages('error').join()).toContain('password=hunter2');
  });

  it("gives ValidationPipe's messages as fields", async () => {
    const fields = [{ field: 'email', code: 'INVALID', message: 'email must be an email' }];
    await app.http
      .post('/signup')
      .send({})
      .expect(400, failure('VALIDATION_ERROR', 'Validation failed', { fields }));
  });

  it("wraps the body parser's errors", async () => {
    const small = await start({
      imports: [ApiModule],
      controllers: [Routes],
      options: { bodyParser: false },
      setup: (nest: any) =>
        name === 'express'
          ? nest.useBodyParser('json', { limit: 16 })
          : nest.useBodyParser('application/json', { bodyLimit: 16 }),
    });
    const large = await small.http
      .post('/signup')
      .send({ email: 'x'.repeat(20) })
      .expect(413);
    expect(large.body.error.code).toBe('BODY_TOO_LARGE');
    const broken = await app.http.post('/signup').type('json').send('{').expect(400);
    expect(broken.body.error.code).toBe('BAD_REQUEST');
  });

  it("leaves an error to the app's own filter, and wraps a middleware's", async () => {
    @Catch(ForbiddenException)
    class Own {
      catch(_error: unknown, host: ArgumentsHost) {
        nodeResponse(host.getArgByIndex(1)).end('own');
      }
    }
    const { http } = await start({
      imports: [ApiModule],
      controllers: [Routes],
      providers: [{ provide: APP_FILTER, useClass: Own }],
      setup: (nest) =>
        nest.use('/locked', () => {
          throw new UnauthorizedException();
        }),
    });
    await http.get('/guarded').expect(200, 'own');
    await http.get('/locked').expect(401, failure('UNAUTHORIZED', 'Unauthorized'));
  });

  it("keeps Nest's errors with wrapErrors off", async () => {
    const api = ApiModule.forRootAsync({ useFactory: () => ({ wrapErrors: 'false' }) });
    const { http } = await start({ imports: [api], controllers: [Routes] });
    await http.get('/value/zero').expect(200, success(0));
    await http.get('/throw/api').expect(409, {
      statusCode: 409,
      code: 'OUT_OF_STOCK',
      message: 'Only 2 left',
      details: { left: 2 },
    });
  });

  it('does not wrap a buffer, or the result of a message', async () => {
    const tcp = {
      transport: Transport.TCP,
      options: { host: '127.0.0.1', port: await freePort() },
    } as const;
    const hybrid = await start({
      imports: [ApiModule],
      controllers: [Routes],
      setup: (nest) => {
        nest.connectMicroservice(tcp, { inheritAppConfig: true });
        return nest.startAllMicroservices();
      },
    });
    const bytes = await (await fetch(`${hybrid.url}/buffer`)).text();
    // What Express does with a Buffer depends on the version of Nest.
    expect(['bytes', JSON.stringify(Buffer.from('bytes'))]).toContain(bytes);
    const client = ClientProxyFactory.create(tcp);
    const answer = await firstValueFrom(client.send('ping', {})).finally(() => client.close());
    expect(answer).toBe('pong');
  });

  it('refuses a wrong option, and a second set-up', async () => {
    await expect(
      start({ imports: [ApiModule.forRoot({ wrapError: true } as never)] }),
    ).rejects.toThrow('Did you mean "wrapErrors"?');
    await expect(start({ imports: [ApiModule, ApiModule.forRoot()] })).rejects.toThrow(
      'ApiModule is set up twice',
    );
  });
});

describe('the helpers', () => {
  it('describe an empty list', () => {
    expect(page([], { page: 1, pageSize: 10, total: 0 }).meta).toEqual({
      page: 1,
      page_size: 10,
      total: 0,
      total_pages: 0,
      has_next: false,
      has_prev: false,
    });
  });

  it.each([{ page: 0 }, { pageSize: 0 }, { total: -1 }, { total: 'many' }, { page: 1.5 }])(
    'refuse the page %j',
    (wrong) => {
      expect(() => page([], { page: 1, pageSize: 1, total: 1, ...wrong })).toThrow(
        'page() needs a whole number',
      );
    },
  );

  it('refuse an ApiError that is no error', () => {
    expect(() => new ApiError(200, 'FINE', 'Fine')).toThrow('a status from 400 to 599');
  });
});
