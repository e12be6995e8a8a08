import { beforeHeaders, KeelCoreModule, RequestHook, RouteSettings } from '@keel/platform';
import { describeOnAdapters, type TestApp } from '@keel/testing';
import {
  Controller,
  ForbiddenException,
  Get,
  Injectable,
  Module,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { Test } from '@nestjs/testing';
import { ConfigError } from 'nest-keel';
import {
  Compress,
  CompressionInterceptor,
  compressionMiddleware,
  CompressionModule,
  NoCompress,
} from 'nest-keel/compression';
import { of } from 'rxjs';
import { decoded, hasZstd, text } from './bodies.js';
import { fetchAs } from './servers.js';

const LARGE = { orders: text(5000) };
const SMALL = { orders: 'a'.repeat(200) };

const refuse = {
  canActivate() {
    throw new ForbiddenException(LARGE);
  },
};

@Controller()
class PlainController {
  @Get('plain')
  plain() {
    return LARGE;
  }

  @Get('small')
  small() {
    return SMALL;
  }

  @Get('intercepted')
  @UseInterceptors(CompressionInterceptor)
  intercepted() {
    return LARGE;
  }

  @Get('tuned')
  @Compress({ threshold: 100 })
  tuned() {
    return SMALL;
  }

  @Get('deflated')
  @Compress({ encodings: ['deflate'] })
  deflated() {
    return LARGE;
  }
}

@Controller('secret')
@NoCompress()
class SecretController {
  @Get()
  secret() {
    return LARGE;
  }

  @Get('public')
  @Compress()
  open() {
    return LARGE;
  }

  @Get('guarded')
  @UseGuards(refuse)
  guarded() {
    return SMALL;
  }
}

/** It does not import CompressionModule. */
@Module({ controllers: [PlainController, SecretController] })
class FeatureModule {}

@Module({ imports: [CompressionModule] })
class BareImportModule {}

/** The coding of each path, after a check that its body decodes. */
async function codingsOf({ url }: TestApp, ...paths: string[]) {
  const found: Record<string, string> = {};
  for (const path of paths) {
    const response = await fetchAs(`${url}/${path}`, 'br, gzip;q=0.5, deflate;q=0.5');
    expect([LARGE, SMALL]).toContainEqual(JSON.parse(String(decoded(response))));
    found[path] = response.headers['content-encoding'] ?? 'none';
  }
  return found;
}

async function expectCodings(app: TestApp, expected: Record<string, string>) {
  expect(await codingsOf(app, ...Object.keys(expected))).toEqual(expected);
}

describeOnAdapters('CompressionModule', (adapter) => {
  const start = (...imports: any[]) => adapter.start({ imports: [FeatureModule, ...imports] });

  it('lays the nearest decorator over the module’s options', async () => {
    await expectCodings(await start(CompressionModule.forRoot({ encodings: ['gzip'] })), {
      plain: 'gzip',
      small: 'none',
      intercepted: 'gzip',
      tuned: 'gzip',
      deflated: 'deflate',
      secret: 'none',
      'secret/public': 'gzip',
      'secret/guarded': 'none',
    });
  });

  it('holds to @NoCompress when another interceptor answers first', async () => {
    const app = await adapter.start({
      imports: [FeatureModule, CompressionModule.forRoot()],
      setup: (nest) => nest.useGlobalInterceptors({ intercept: () => of(LARGE) }),
    });
    await expectCodings(app, { plain: 'br', secret: 'none', deflated: 'deflate' });
  });

  it.each([
    ['scope "decorated"', CompressionModule.forRoot({ scope: 'decorated' })],
    ['a bare import', BareImportModule],
  ])('compresses only decorated routes under %s', async (_, module) => {
    const app = await start(module);
    await expectCodings(app, { plain: 'none', intercepted: 'br', tuned: 'br', secret: 'none' });
    expect((await fetchAs(`${app.url}/plain`)).headers).not.toHaveProperty('vary');
  });

  it('shares the options of forRoot with a bare import, in either order', async () => {
    const root = () => CompressionModule.forRoot({ encodings: ['gzip'] });
    for (const app of [
      await start(BareImportModule, root()),
      await start(root(), CompressionModule),
    ]) {
      await expectCodings(app, { plain: 'gzip', intercepted: 'gzip' });
    }
  });

  it('takes a route’s setting from another source', async () => {
    @Injectable()
    class Source {
      constructor(settings: RouteSettings) {
        settings.addSource('compression', (target) =>
          (target as any).name === 'intercepted' ? { encodings: 'deflate' } : undefined,
        );
      }
    }
    const app = await adapter.start({
      imports: [FeatureModule, CompressionModule, KeelCoreModule],
      providers: [Source],
    });
    await expectCodings(app, { plain: 'none', intercepted: 'deflate' });
  });

  it('is off at level 0', async () => {
    const app = await start(CompressionModule.forRoot({ level: 0 }));
    await expectCodings(app, { plain: 'none', tuned: 'none' });
  });

  it('reads options that come from ConfigService as text', async () => {
    const compression = {
      threshold: '0.1kb',
      level: '9',
      encodings: 'Deflate, gzip',
      excludedContentTypes: 'text/csv, image/*',
      cache: 'false',
      padding: '8',
      scope: 'all',
    };
    const module = CompressionModule.forRootAsync({
      imports: [ConfigModule.forRoot({ ignoreEnvFile: true, load: [() => ({ compression })] })],
      inject: [ConfigService],
      useFactory: (config: ConfigService) => config.getOrThrow('compression'),
    });
    await expectCodings(await start(module), { small: 'deflate' });
  });

  it('compresses once under several layers, with the options of the last', async () => {
    const app = await adapter.start({
      imports: [FeatureModule, CompressionModule.forRoot()],
      setup: (nest) =>
        nest.use(compressionMiddleware()).use(compressionMiddleware({ encodings: ['gzip'] })),
    });
    await expectCodings(app, { plain: 'gzip', deflated: 'deflate', secret: 'none' });
  });

  it('lets an earlier stage add headers to a head that was held back', async () => {
    const app = await adapter.start({
      imports: [FeatureModule, CompressionModule.forRoot({ level: 9 })],
      setup: (nest) => {
        nest.get(RequestHook).use('cors', (_request, response, next) => {
          beforeHeaders(response, () => response.setHeader('X-Late', 'yes'));
          next();
        });
      },
    });
    await app.http.get('/plain').expect('X-Late', 'yes').expect('Content-Encoding', 'gzip');
  });

  it('names the handler whose options are wrong', async () => {
    @Controller()
    class WrongController {
      @Get()
      @Compress({ level: 12 })
      list() {
        return LARGE;
      }
    }
    await expect(
      adapter.start({ imports: [CompressionModule], controllers: [WrongController] }),
    ).rejects.toThrow(/@Compress\(\) on WrongController.list.*\n.*level +12 is too large/);
  });
});

describe('start-up errors', () => {
  const compile = (...imports: any[]) => Test.createTestingModule({ imports }).compile();

  it('lists every wrong option', async () => {
    const options: any = {
      treshold: 1,
      threshold: 'big',
      level: 'fast',
      encodings: ['brotli'],
      excludedContentTypes: ['png'],
      filter: true,
      cache: true,
      padding: -1,
      scope: 'some',
    };
    const error = await compile(CompressionModule.forRoot(options)).catch((e: unknown) => e);
    expect(error).toBeInstanceOf(ConfigError);
    expect((error as ConfigError).issues.map(({ path }) => path)).toEqual([
      'treshold',
      'threshold',
      'level',
      'encodings[0]',
      'excludedContentTypes[0]',
      'filter',
      'cache',
      'padding',
      'scope',
    ]);
  });

  it.each([
    [{ level: 10 }, '10 is too large'],
    [{ level: -2 }, '-2 is too small'],
    [{ level: 1.5 }, 'is not a whole number'],
    [{ encodings: [] }, 'set level to 0'],
    [{ scope: 'all' }, 'This is not an option'],
  ])('refuses %j in the middleware', (options: any, message) => {
    expect(() => compressionMiddleware(options)).toThrow(message);
  });

  it('accepts zstd only where Node has it', async () => {
    const outcome = await compile(CompressionModule.forRoot({ encodings: ['zstd', 'gzip'] })).then(
      () => 'started',
      String,
    );
    expect(outcome).toMatch(hasZstd ? /^started$/ : /"zstd" is not in Node \d+.*Use Node 22.15/);
  });

  it('refuses a second forRoot', async () => {
    await expect(
      compile(CompressionModule.forRoot(), CompressionModule.forRoot({ level: 1 })),
    ).rejects.toThrow('Call its forRoot() only once');
  });

  it('says that the interceptor is not to be built by hand', () => {
    expect(() => new CompressionInterceptor()).toThrow('not an instance');
  });

  it('says that the decorators need the module', async () => {
    await expect(compile(FeatureModule)).rejects.toThrow('Add CompressionModule.forRoot()');
  });
});
