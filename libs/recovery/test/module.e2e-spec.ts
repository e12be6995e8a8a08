import { jest } from '@jest/globals';
import { ErrorHandling, KeelCoreModule, RouteSettings } from '@keel/platform';
import { describeOnAdapters } from '@keel/testing';
import {
  Catch,
  ConflictException,
  Controller,
  Get,
  Inject,
  Module,
  NotFoundException,
  UseFilters,
  type ArgumentsHost,
  type MiddlewareConsumer,
} from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { APP_FILTER, NestFactory } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { Recover, RecoveryFilter, RecoveryModule } from 'nest-keel/recovery';
import { ERROR_ID, raise, SAFE_500, startFailingApp } from './failing-app.js';

const NESTS_500 = { statusCode: 500, message: 'Internal server error' };
const boom = () => raise(new Error('boom'));

class Mine extends Error {}

function answering(name: string, ...types: (typeof Mine)[]) {
  @Catch(...types)
  class AppFilter {
    catch(_error: unknown, host: ArgumentsHost) {
      host.switchToHttp().getResponse().status(418).send({ by: name });
    }
  }
  return AppFilter;
}

@Controller('orders')
@Recover({ format: 'problem', mappers: [() => new ConflictException()] })
class OrdersController {
  @Get('inherits') inherits() {
    boom();
  }
  @Get('overrides/:id') @Recover({ mappers: [], exposeStack: true }) overrides() {
    boom();
  }
  @Get('off') @Recover(false) off() {
    boom();
  }
  @Get('early') early() {
    return 'unreached';
  }
  @Get('filtered') @UseFilters(answering('handler')) filtered() {
    boom();
  }
}

@Module({ controllers: [OrdersController] })
class OrdersModule {
  configure(consumer: MiddlewareConsumer) {
    consumer.apply(boom).forRoutes('orders/early');
  }
}

afterEach(() => jest.restoreAllMocks());

describeOnAdapters('RecoveryModule', (adapter) => {
  it('lays @Recover over the module, option by option, under a global prefix', async () => {
    const app = await startFailingApp(
      adapter,
      {},
      { imports: [OrdersModule], setup: (nest) => nest.setGlobalPrefix('api') },
    );
    await app.http
      .get('/api/orders/inherits')
      .expect(409)
      .expect('content-type', /problem/);
    await app.http
      .get('/api/orders/early')
      .expect(409)
      .expect('content-type', /problem/);
    const { body } = await app.http.get('/api/orders/overrides/1?a=b').expect(500);
    expect(body).toMatchObject({ title: 'Internal Server Error', detail: 'boom', causes: [] });
    expect(app.failures).toMatchObject([{ route: '/api/orders/overrides/:id' }]);
    await app.http.get('/api/orders/off').expect(500, NESTS_500);
    await app.http.get('/api/orders/filtered').expect(418, { by: 'handler' });
    expect((await app.fail(new Error('boom'), '/api/run/1')).body).toEqual(SAFE_500);
  });

  it('covers only the routes with a setting when it is imported bare', async () => {
    @Controller()
    class NamedController {
      @Get('named') named() {
        boom();
      }
    }
    @Module({ imports: [KeelCoreModule] })
    class SourceModule {
      constructor(@Inject(RouteSettings) settings: RouteSettings) {
        settings.addSource('recovery', (target) => (target === NamedController ? {} : undefined));
      }
    }
    const app = await startFailingApp(adapter, null, {
      imports: [RecoveryModule, OrdersModule, SourceModule],
      controllers: [NamedController],
    });
    await app.http.get('/orders/inherits').expect(409);
    expect((await app.http.get('/named')).body).toEqual(SAFE_500);

    const error = new Error('boom');
    const { headers } = await app.fail(error).expect(500, NESTS_500);
    expect(headers['x-error-id']).toBeUndefined();
    expect(app.logger.entries).toMatchObject([{ message: error }]);
    await app.fail({ statusCode: 401, message: 'As in Nest' }).expect(401);
    await app.http.get('/nowhere').expect(404);
  });

  it.each([
    ['before', [RecoveryModule, RecoveryModule.forRoot()]],
    ['after', [RecoveryModule.forRoot(), RecoveryModule]],
  ])('has one engine when the bare module comes %s forRoot', async (_order, imports) => {
    const app = await startFailingApp(adapter, null, { imports });
    expect((await app.fail(new Error('boom'))).body).toEqual(SAFE_500);
    expect(app.errors()).toHaveLength(1);
  });

  describe("the app's own filters", () => {
    const provider = { provide: APP_FILTER, useClass: answering('app', Mine) };
    @Module({ providers: [provider] })
    class FilterModule {}

    it.each<[string, object]>([
      ['the root module', { imports: [RecoveryModule.forRoot()], providers: [provider] }],
      ['an earlier import', { imports: [FilterModule, RecoveryModule.forRoot()] }],
      ['a later import', { imports: [RecoveryModule.forRoot(), FilterModule] }],
      [
        'main.ts',
        {
          imports: [RecoveryModule.forRoot()],
          setup: (nest: any) => nest.useGlobalFilters(new provider.useClass()),
        },
      ],
    ])('win from %s, and leave the rest to recovery', async (_place, setup) => {
      const app = await startFailingApp(adapter, null, setup);
      await app.fail(new Mine()).expect(418, { by: 'app' });
      expect(app.errors()).toEqual([]);
      expect((await app.fail(new Error('boom'))).body).toEqual(SAFE_500);
    });

    it('can extend RecoveryFilter to fall back on it', async () => {
      @Catch()
      class Extended extends RecoveryFilter {
        override catch(error: unknown, host: ArgumentsHost) {
          return super.catch(error instanceof Mine ? new NotFoundException() : error, host);
        }
      }
      const providers = [{ provide: APP_FILTER, useClass: Extended }];
      const app = await startFailingApp(adapter, {}, { providers });
      await app.fail(new Mine()).expect(404);
      expect((await app.fail(new Error('boom'))).body).toEqual(SAFE_500);
      expect(app.failures).toHaveLength(1);
    });
  });

  it("uses another library's default format unless its own options name one", async () => {
    @Module({ imports: [KeelCoreModule] })
    class EnvelopeModule {
      constructor(@Inject(ErrorHandling) errors: ErrorHandling) {
        errors.defaultFormat = ({ errorId }) => ({ body: { envelope: errorId } });
      }
    }
    const app = await startFailingApp(adapter, {}, { imports: [EnvelopeModule, OrdersModule] });
    expect((await app.fail(new Error('boom'))).body).toEqual({ envelope: ERROR_ID });
    await app.http.get('/orders/inherits').expect('content-type', /problem/);
  });

  it.each([
    ['text from ConfigService', { exposeStack: 'true', format: 'Problem' }, { detail: 'boom' }],
    ['a section that is missing', undefined, SAFE_500],
  ])('reads %s', async (_name, recovery, expected) => {
    const module = RecoveryModule.forRootAsync({
      imports: [ConfigModule.forRoot({ ignoreEnvFile: true, load: [() => ({ recovery })] })],
      inject: [ConfigService],
      useFactory: (config: ConfigService) => config.get('recovery')!,
    });
    const app = await startFailingApp(adapter, null, { imports: [module] });
    expect((await app.fail(new Error('boom'))).body).toMatchObject(expected);
  });

  it.each([
    ['production', true, [], ['RecoveryModule']],
    ['production', false, [OrdersModule], ['OrdersController.overrides']],
    ['production', false, [], []],
    ['development', true, [], []],
  ])('warns of exposeStack only in production (%#)', async (env, exposeStack, imports, places) => {
    jest.replaceProperty(process, 'env', { ...process.env, NODE_ENV: env });
    const { logger } = await startFailingApp(adapter, { exposeStack }, { imports });
    expect(logger.messages('warn')).toEqual(
      places.map((place) => expect.stringContaining(`exposeStack is on in production (${place})`)),
    );
  });

  it('refuses a wrong @Recover at start-up, and names the handler', async () => {
    @Controller()
    class WrongController {
      @Get() @Recover({ detachedErrors: 'drain' } as object) list() {
        return [];
      }
    }
    await expect(startFailingApp(adapter, {}, { controllers: [WrongController] })).rejects.toThrow(
      /@Recover on WrongController\.list[^]*detachedErrors/,
    );
  });
});

describe('RecoveryModule', () => {
  const compile = (...imports: any[]) => Test.createTestingModule({ imports }).compile();

  it('lists every problem in its options', async () => {
    const options = { exposeStak: true, format: 'problems', mappers: [1], drainTimeout: 'soon' };
    await expect(compile(RecoveryModule.forRoot(options as object))).rejects.toMatchObject({
      name: 'ConfigError',
      issues: [
        { path: 'exposeStak', hint: expect.stringContaining('exposeStack') },
        { path: 'format', hint: expect.stringContaining('problem') },
        { path: 'mappers[0]' },
        { path: 'drainTimeout' },
      ],
    });
  });

  it('refuses a second forRoot', async () => {
    const twice = compile(RecoveryModule.forRoot(), RecoveryModule.forRoot({ logging: false }));
    await expect(twice).rejects.toThrow('Call forRoot() once');
  });

  it('says how to get a RecoveryFilter that was made by hand', () => {
    expect(() => new RecoveryFilter().catch('x', {} as ArgumentsHost)).toThrow('app.get(');
  });

  it.each([
    ['off', 0],
    ['drain', 1],
    ['continue', 1],
  ] as const)("with '%s', has %i listener for each event until it closes", async (mode, added) => {
    const counts = () =>
      ['uncaughtException', 'unhandledRejection'].map((event) => process.listenerCount(event));
    const before = counts();
    @Module({ imports: [RecoveryModule.forRoot({ detachedErrors: mode })] })
    class WorkerModule {}
    const app = await NestFactory.createApplicationContext(WorkerModule, { logger: false });
    expect(counts()).toEqual(before.map((count) => count + added));
    await app.close();
    expect(counts()).toEqual(before);
  });
});
