import { AsyncLocalStorage } from 'node:async_hooks';
import { jest } from '@jest/globals';
import {
  addVary,
  beforeHeaders,
  KeelCoreModule,
  nodeResponse,
  RequestContext,
  RequestHook,
} from '@keel/platform';
import { createAdapter, describeOnAdapters, rawRequest, startApp } from '@keel/testing';
import {
  Body,
  Catch,
  Controller,
  ForbiddenException,
  Get,
  Header,
  Module,
  Post,
  Res,
} from '@nestjs/common';
import { APP_FILTER, BaseExceptionFilter, NestFactory } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import request from 'supertest';

function staged(name, stage) {
  @Module({
    imports: [KeelCoreModule],
    providers: [
      { provide: name, inject: [RequestHook], useFactory: (hook) => hook.use(name, stage) },
    ],
  })
  class StageModule {}
  return StageModule;
}

const mark = (name) => (_request, response, next) => {
  response.appendHeader('X-Trail', name);
  next();
};

@Controller()
class PlainController {
  @Post()
  echo(@Body() body) {
    return body;
  }

  @Get('vary')
  @Header('Vary', 'Accept')
  vary() {
    return 'ok';
  }

  @Get('list')
  list(@Res() response) {
    nodeResponse(response)
      .writeHead(200, 'Fine', ['Set-Cookie', 'a=1', 'Set-Cookie', 'b=2', 'Vary', 'Accept'])
      .end();
  }
}

describeOnAdapters('the request hook', ({ name, start }) => {
  const controllers = [PlainController];
  const imports = ['compression', 'context', 'cors'].map((stage) => staged(stage, mark(stage)));

  it('runs stages in their fixed order and before app.use(), whatever the import order', async () => {
    const { http } = await start({ imports, controllers, setup: (app) => app.use(mark('use')) });
    await http
      .post('/')
      .send({ a: 1 })
      .expect(201, { a: 1 })
      .expect('X-Trail', 'context, cors, compression, use');
  });

  it('sees malformed bodies, malformed URLs and paths outside the global prefix', async () => {
    const { http, url } = await start({
      imports,
      controllers,
      setup: (app) => app.setGlobalPrefix('api'),
    });
    const trail = 'context, cors, compression';
    await http.post('/api').type('json').send('{').expect(400).expect('X-Trail', trail);
    await http.get('/elsewhere').expect(404).expect('X-Trail', trail);
    expect((await rawRequest(url, { path: '/api/%zz' })).headers['x-trail']).toBe(trail);
  });

  it('works the same under NestFactory', async () => {
    @Module({ imports, controllers })
    class AppModule {}
    const app = await NestFactory.create(AppModule, createAdapter(name), { logger: false });
    await app.use(mark('use')).listen(0, '127.0.0.1');
    const response = await request(app.getHttpServer()).post('/').type('json').send('{');
    await app.close();
    expect(response.headers['x-trail']).toBe('context, cors, compression, use');
  });

  it("runs none of the app's middleware for a request that a stage has refused", async () => {
    const refuse = (_request, _response, next) => next(new ForbiddenException());
    @Module({ imports: [staged('middleware', refuse)], controllers })
    class AppModule {}
    const app = await NestFactory.create(AppModule, createAdapter(name), { logger: false });
    await app.use(mark('use')).listen(0, '127.0.0.1');
    const { status, headers } = await request(app.getHttpServer()).get('/vary');
    await app.close();
    expect([status, headers['x-trail']]).toEqual([403, undefined]);
  });

  it('lets a stage answer before the adapter has touched the request', async () => {
    const answer = (request, response) => response.end(String('originalUrl' in request));
    const { url } = await start({ imports: [staged('cors', answer)], controllers });
    expect(String((await rawRequest(url)).body)).toBe('false');
  });

  it.each([
    [
      'throws',
      () => {
        throw new Error('from a stage');
      },
    ],
    [
      'passes on',
      (_request, _response, next) => setImmediate(() => next(new Error('from a stage'))),
    ],
  ])('hands the exception filters an error that a stage %s', async (_how, stage) => {
    const caught: string[] = [];
    @Catch()
    class Filter extends BaseExceptionFilter {
      override catch(error, host) {
        caught.push(error.message);
        super.catch(error, host);
      }
    }
    const { http } = await start({
      imports: [staged('context', stage), staged('cors', mark('cors'))],
      controllers,
      providers: [{ provide: APP_FILTER, useClass: Filter }],
    });
    await http.get('/vary').expect(500).expect('X-Trail', 'cors');
    expect(caught).toEqual(['from a stage']);
  });

  it('does not let next(null) hide the error of a later stage', async () => {
    const { http } = await start({
      imports: [
        staged('context', (_request, _response, next) => next(null)),
        staged('cors', (_request, _response, next) => next(new Error('from a stage'))),
      ],
      controllers,
    });
    await http.get('/vary').expect(500);
  });

  it('keeps two apps in one process apart', async () => {
    const first = await start({ imports, controllers });
    const second = await start({ imports: [staged('cors', mark('other'))], controllers });
    await first.http.get('/vary').expect('X-Trail', 'context, cors, compression');
    await second.http.get('/vary').expect('X-Trail', 'other');
  });

  it('follows a request through the body parser once asked to', async () => {
    @Controller()
    class IdController {
      @Post()
      async id() {
        await new Promise(setImmediate);
        return current().requestId;
      }
    }
    const assign = (request, _response, next) => {
      RequestContext.of(request)!.requestId = request.headers['x-id'];
      next();
    };
    const { app, http } = await start({
      imports: [staged('context', assign)],
      controllers: [IdController],
    });
    const current = app.get(RequestHook).trackRequests();
    const ids = ['a', 'b', 'c'];
    const replies = await Promise.all(
      ids.map((id) =>
        http
          .post('/')
          .set('X-Id', id)
          .send({ pad: 'x'.repeat(90_000) }),
      ),
    );
    expect(replies.map((reply) => reply.text)).toEqual(ids);
  });

  it('stops following requests when the app closes', async () => {
    const { app } = await start({ imports: [staged('cors', mark('cors'))], controllers });
    app.get(RequestHook).trackRequests();
    const disable = jest.spyOn(AsyncLocalStorage.prototype, 'disable');
    await app.close();
    expect(disable).toHaveBeenCalledTimes(1);
    disable.mockRestore();
  });

  it('lets a stage have the last word on headers, however the app wrote them', async () => {
    const stage = (_request, response, next) => {
      beforeHeaders(response, () => addVary(response, 'Origin'));
      next();
    };
    const { http } = await start({ imports: [staged('cors', stage)], controllers });
    await http.get('/vary').expect('Vary', 'Accept, Origin');
    const listed = await http.get('/list').expect('Vary', 'Accept, Origin');
    expect(listed.headers['set-cookie']).toEqual(['a=1', 'b=2']);
  });
});

describe('the request hook', () => {
  it("also runs for requests that bypass Fastify's own server, as inject() does", async () => {
    const { app } = await startApp('fastify', {
      imports: [staged('cors', mark('cors'))],
      controllers: [PlainController],
    });
    const response = await request(app.getHttpAdapter().getInstance().routing).get('/vary');
    await app.close();
    expect(response.headers['x-trail']).toBe('cors');
  });

  it('boots in an app with no HTTP adapter', async () => {
    const root = staged('cors', mark('cors'));
    const worker = await NestFactory.createApplicationContext(root, {
      logger: false,
      abortOnError: false,
    });
    const testing = await (await Test.createTestingModule({ imports: [root] }).compile()).init();
    for (const context of [worker, testing]) {
      expect(context.get(RequestHook)).toBeInstanceOf(RequestHook);
      await context.close();
    }
  });

  it('refuses a module that is configured twice', async () => {
    const imports = [staged('cors', mark('a')), staged('cors', mark('b'))];
    await expect(Test.createTestingModule({ imports }).compile()).rejects.toThrow(
      /forRoot\(\) only once/,
    );
  });
});
