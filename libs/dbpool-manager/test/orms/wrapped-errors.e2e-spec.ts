import { describeOnAdapters, itFromNest } from '@keel/testing';
import {
  Catch,
  Controller,
  Get,
  Injectable,
  Module,
  Param,
  Sse,
  UseFilters,
  UseGuards,
  UseInterceptors,
  type ArgumentsHost,
  type MiddlewareConsumer,
} from '@nestjs/common';
import { ExternalContextCreator } from '@nestjs/core';
import { DrizzleQueryError } from 'drizzle-orm';
import { DbError, DbPoolManagerModule, UnknownTenantError } from 'nest-keel/dbpool-manager';
import { QueryFailedError } from 'typeorm';

const wrapped = (cause: Error = new UnknownTenantError('nobody')) =>
  new DrizzleQueryError('select secret', [], cause);
const fail = () => Promise.reject(wrapped());

const THROWN = {
  twice: () => new QueryFailedError('select', [], wrapped()),
  'by-the-app': () => new Error('The order failed', { cause: new UnknownTenantError('nobody') }),
  'no-status': () => wrapped(new DbError('missing-schema', 'It does not exist.')),
  circular: () => {
    const error = wrapped();
    return Object.assign(error, { cause: error });
  },
};

function answering(type: new (...args: any[]) => Error, status: number) {
  @Catch(type)
  class Filter {
    catch(_error: unknown, host: ArgumentsHost) {
      host.switchToHttp().getResponse().status(status).send();
    }
  }
  return Filter;
}

@Controller()
class Routes {
  @Get('thrown/:name') thrown(@Param('name') name: string) {
    throw THROWN[name]();
  }

  @Get('guard') @UseGuards({ canActivate: fail }) guard() {
    return 'reached';
  }

  @Get('interceptor') @UseInterceptors({ intercept: fail }) interceptor() {
    return 'reached';
  }

  @Get('pipe/:id') pipe(@Param('id', { transform: fail }) id: string) {
    return id;
  }

  @Get('middleware') middleware() {
    return 'reached';
  }

  @Sse('events') events() {
    return fail();
  }

  @Get('filtered/:name')
  @UseFilters(answering(UnknownTenantError, 410), answering(DrizzleQueryError, 409))
  filtered(@Param('name') name: string) {
    throw THROWN[name]?.() ?? wrapped();
  }
}

@Injectable()
class Failing {
  use() {
    return fail();
  }
}

@Injectable()
class Resolver {
  @UseGuards({ canActivate: fail }) guarded() {
    return 'reached';
  }

  failing() {
    return fail();
  }
}

@Module({ imports: [DbPoolManagerModule.forRoot()], controllers: [Routes], providers: [Resolver] })
class AppModule {
  configure(consumer: MiddlewareConsumer) {
    consumer.apply(Failing).forRoutes('middleware');
  }
}

describeOnAdapters('an error of ours that an ORM has wrapped', (adapter) => {
  let started: Awaited<ReturnType<typeof adapter.start>>;
  beforeAll(async () => (started = await adapter.start({ imports: [AppModule] })));

  async function keepsItsReply(path: string) {
    const body = { statusCode: 404, error: 'Not Found', message: 'Unknown tenant.' };
    await started.http.get(`/${path}`).expect(404, body);
  }

  it.each(['thrown/twice', 'guard', 'interceptor', 'pipe/1', 'events'])(
    'keeps its status and its body at /%s',
    (path) => keepsItsReply(path),
  );

  // The Fastify adapter of Nest 12.0.1 cannot answer any error that a middleware throws.
  const since = adapter.name === 'fastify' ? ['11.1.4', '12.0.2'] : '11.1.4';
  itFromNest(since, 'keeps them in a middleware', () => keepsItsReply('middleware'));

  it.each(['by-the-app', 'no-status', 'circular'])('stays 500 at /thrown/%s', async (name) => {
    await started.http.get(`/thrown/${name}`).expect(500);
  });

  it("goes to the app's filter for it, and not to the one for the ORM's errors", async () => {
    await started.http.get('/filtered/ours').expect(410);
    await started.http.get('/filtered/no-status').expect(409);
  });

  it.each([
    ['guarded', true],
    ['failing', false],
  ])('comes unwrapped from a %s resolver', async (name, filters) => {
    const { app } = started;
    const resolver = app.get(Resolver);
    const call = app.get(ExternalContextCreator).create(
      resolver,
      resolver[name],
      name,
      undefined,
      undefined,
      undefined,
      undefined,
      {
        guards: true,
        interceptors: true,
        filters,
      },
      'other',
    );
    await expect(call()).rejects.toBeInstanceOf(UnknownTenantError);
  });
});
