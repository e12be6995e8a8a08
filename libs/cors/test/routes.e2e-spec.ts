import { jest } from '@jest/globals';
import { KeelCoreModule, RouteSettings } from '@keel/platform';
import { describeOnAdapters, type TestApp } from '@keel/testing';
import {
  All,
  Controller,
  Delete,
  Get,
  Header,
  Module,
  NotFoundException,
  Options,
  Post,
  Put,
  UseGuards,
  Version,
  VersioningType,
} from '@nestjs/common';
import {
  Cors,
  CorsModule,
  CorsOriginGuard,
  CorsPreflightGuard,
  CorsService,
  createCorsPolicy,
  NoCors,
} from 'nest-keel/cors';
import {
  ADMIN,
  APP,
  call,
  corsOf,
  preflight,
  PREFLIGHT_VARY,
  REFUSED_PREFLIGHT,
  STRANGER,
} from './cors-requests.js';

const SHOP = 'https://shop.example.com';
const ACME = 'https://acme.example.net';
const ALL_ORIGINS = [APP, ADMIN, SHOP, ACME, STRANGER];

@Controller('items')
@Cors({ origin: SHOP, credentials: true })
class ItemsController {
  @Put(':id') update() {
    return 'updated';
  }
  @Delete(':id') @Cors('admin') remove() {
    return 'removed';
  }
  @Post(':id') @NoCors() replace() {
    return 'replaced';
  }
  @Get(':id') @Cors({ origin: '*' }) read() {
    return 'read';
  }
}

@Controller('plain')
class PlainController {
  @Put() update() {
    return 'updated';
  }
}

/** The origins that pass the preflight, after a check that the same ones can read the answer. */
async function admitted(url, method, headers = {}) {
  const passing = async (send) => {
    const answers = await Promise.all(ALL_ORIGINS.map((each) => send(url, each, method, headers)));
    return ALL_ORIGINS.filter((_, index) => answers[index].headers['access-control-allow-origin']);
  };
  const origins = await passing(preflight);
  expect(await passing(call)).toEqual(origins);
  return origins;
}

describeOnAdapters('policies by route and by tenant', ({ start }) => {
  const acme = createCorsPolicy({ origin: ACME });
  const choices = {
    'acme.test': () => acme,
    'slow.test': () => Promise.resolve(acme),
    'named.test': () => 'admin',
    'open.test': () => createCorsPolicy({ origin: '*' }),
    'unknown.test': () => 'constructor',
    'options.test': () => ({ origin: '*' }),
    'rejects.test': () => Promise.reject(new Error('catalog is down')),
    'throws.test': () => {
      throw new Error('catalog is down');
    },
  };
  const resolvePolicy = jest.fn((request: any) => choices[request.headers.host]?.());
  let app: TestApp;

  beforeAll(async () => {
    app = await start({
      imports: [
        CorsModule.forRoot({ origin: APP, policies: { admin: { origin: ADMIN } }, resolvePolicy }),
      ],
      controllers: [ItemsController, PlainController],
      setup: (nest) => nest.setGlobalPrefix('api'),
    });
  });

  it.each([
    ['the controller', 'PUT', '/api/items/1', 'acme.test', [SHOP]],
    ['a handler, by name', 'DELETE', '/api/items/1', 'acme.test', [ADMIN]],
    ['a handler, with options', 'GET', '/api/items/1?a=b', 'acme.test', ALL_ORIGINS],
    ['a GET handler, for HEAD', 'HEAD', '/api/items/1', 'acme.test', ALL_ORIGINS],
    ['@NoCors', 'POST', '/api/items/1', 'acme.test', []],
    ['resolvePolicy', 'PUT', '/api/plain', 'acme.test', [ACME]],
    ['resolvePolicy, later', 'PUT', '/api/plain', 'slow.test', [ACME]],
    ['resolvePolicy, by name', 'PUT', '/api/plain', 'named.test', [ADMIN]],
    ['the module', 'PUT', '/api/plain', 'other.test', [APP]],
    ['the module, for a method with no route', 'PATCH', '/api/items/1', 'other.test', [APP]],
  ])('follows %s', async (_, method, path, host, origins) => {
    expect(await admitted(app.url + path, method, { host })).toEqual(origins);
  });

  it('takes the nearest policy whole, and grants only the method that was asked for', async () => {
    expect(corsOf(await preflight(`${app.url}/api/items/1`, ADMIN, 'DELETE'))).toEqual({
      status: 204,
      vary: PREFLIGHT_VARY,
      'allow-origin': ADMIN,
      'allow-methods': 'DELETE',
    });
  });

  it('refuses the preflight of a @NoCors route, and adds nothing to its answers', async () => {
    const url = `${app.url}/api/items/1`;
    expect(corsOf(await preflight(url, SHOP, 'POST'))).toEqual(REFUSED_PREFLIGHT);
    expect(corsOf(await call(url, SHOP, 'POST'))).toEqual({ status: 201 });
  });

  it('allows nothing when resolvePolicy fails, and logs that once', async () => {
    for (const host of ['throws.test', 'rejects.test', 'unknown.test', 'options.test']) {
      expect(await admitted(`${app.url}/api/plain`, 'PUT', { host })).toEqual([]);
    }
    const errors = app.logger.entries.filter(({ level }) => level === 'error');
    expect(errors).toHaveLength(1);
    expect(errors[0]!.params[0]).toContain('catalog is down');
  });

  it('varies by origin under resolvePolicy, which it does not ask without an Origin', async () => {
    const send = (origin?) => call(`${app.url}/api/plain`, origin, 'PUT', { host: 'open.test' });
    expect(corsOf(await send(APP))).toEqual({ status: 200, vary: 'Origin', 'allow-origin': '*' });
    resolvePolicy.mockClear();
    expect(corsOf(await send())).toEqual({ status: 200, vary: 'Origin' });
    expect(resolvePolicy).not.toHaveBeenCalled();
  });

  it('explains by path, method and host', async () => {
    const cors = app.app.get(CorsService);
    const messageOf = async (question) => (await cors.explain(question)).message;
    expect(await messageOf({ origin: ADMIN, method: 'DELETE', path: '/api/items/1' })).toBe(
      'Allowed by the policy "admin".',
    );
    expect(await messageOf({ origin: SHOP, method: 'put', path: 'api/items/1' })).toBe(
      'Allowed by the policy on ItemsController.',
    );
    expect(await messageOf({ origin: SHOP, method: 'POST', path: '/api/items/1' })).toMatch(
      /^Refused by @NoCors on ItemsController.replace/,
    );
    expect(await messageOf({ origin: STRANGER, path: 'https://acme.test/api/items/1?a' })).toBe(
      'Allowed by the policy on ItemsController.read.',
    );
    expect(await messageOf({ origin: ACME, path: 'https://acme.test/api/plain' })).toBe(
      'Allowed by the policy from resolvePolicy.',
    );
    expect(await messageOf({ origin: ACME, host: 'acme.test' })).toBe(
      'Allowed by the policy from resolvePolicy.',
    );
  });

  it('names the remedy that works for a @NoCors route', async () => {
    const question = { origin: SHOP, method: 'POST', path: '/api/items/1' };
    expect(await app.app.get(CorsService).explain(question)).toEqual({
      allowed: false,
      preflight: false,
      reason: 'no-policy',
      message:
        'Refused by @NoCors on ItemsController.replace: this route is closed to other origins. Remove @NoCors to open it.',
      exposedHeaders: [],
    });
  });

  it('lets a reconfigured name reach the routes that use it', async () => {
    app.app.get(CorsService).reconfigure({ origin: STRANGER }, 'admin');
    expect(await admitted(`${app.url}/api/items/1`, 'DELETE')).toEqual([STRANGER]);
  });

  it('passes a preflight that any version allows, and judges the call by its version', async () => {
    @Controller('report')
    class ReportController {
      @Put() @Version('1') @Cors({ origin: APP }) first() {
        return 1;
      }
      @Put() @Version('2') @Cors({ origin: ADMIN }) second() {
        return 2;
      }
    }
    const { url } = await start({
      imports: [CorsModule.forRoot({ rejectDisallowedOrigins: true })],
      controllers: [ReportController],
      setup: (nest) => nest.enableVersioning({ type: VersioningType.HEADER, header: 'x-version' }),
    });
    const statuses = async (send, headers = {}) =>
      Promise.all(
        [APP, ADMIN, STRANGER].map(
          async (origin) => (await send(`${url}/report`, origin, 'PUT', headers)).status,
        ),
      );
    expect(await statuses(preflight)).toEqual([204, 204, 403]);
    expect(await statuses(call, { 'x-version': '2' })).toEqual([403, 200, 403]);
  });

  it('stops start-up with every problem of every decorator', async () => {
    @Controller()
    @Cors({ origin: 'example.com' })
    class WrongController {
      @Get('a') @Cors('admn') a() {
        return 'a';
      }
      @Get('b') @Cors(undefined as any) b() {
        return 'b';
      }
    }
    const starting = start({
      imports: [CorsModule.forRoot({ policies: { admin: { origin: ADMIN } } })],
      controllers: [WrongController],
    });
    await expect(starting).rejects.toMatchObject({
      issues: [
        { path: 'WrongController.origin[0]', code: 'invalid' },
        { path: 'WrongController.a', code: 'unknown', hint: 'Did you mean "admin"?' },
        { path: 'WrongController.b.origin', code: 'missing' },
      ],
    });
  });
});

describeOnAdapters('CorsModule without a policy of its own', ({ start }) => {
  @Controller('own')
  class OwnController {
    @Options() @Header('Access-Control-Allow-Origin', APP) options() {
      return 'mine';
    }
    @Options('guarded') @UseGuards(CorsPreflightGuard) guarded() {
      return 'mine';
    }
    @Post('guarded') @UseGuards(CorsOriginGuard) create() {
      return 'created';
    }
  }

  @Module({ imports: [CorsModule, KeelCoreModule] })
  class SourceModule {
    constructor(settings: RouteSettings) {
      settings.addSource('cors', (target) =>
        target === PlainController ? { origin: SHOP } : undefined,
      );
    }
  }

  it('leaves everything to the app when it is imported bare', async () => {
    const { url, app, logger } = await start({
      imports: [CorsModule],
      controllers: [OwnController, PlainController],
    });
    expect(corsOf(await preflight(`${url}/own`, APP))).toEqual({
      status: 200,
      'allow-origin': APP,
    });
    expect(corsOf(await call(`${url}/plain`, APP, 'PUT'))).toEqual({ status: 200 });
    expect(logger.messages('warn')).toEqual([]);
    expect(corsOf(await preflight(`${url}/own/guarded`, APP))).toEqual({ status: 403 });
    expect(corsOf(await call(`${url}/own/guarded`, APP, 'POST'))).toEqual({ status: 403 });

    app.get(CorsService).reconfigure({ origin: APP });
    expect(await admitted(`${url}/plain`, 'PUT')).toEqual([APP]);
  });

  it('governs only the routes that have a setting when it is imported bare', async () => {
    const { url } = await start({
      imports: [SourceModule],
      controllers: [OwnController, PlainController],
    });
    expect(await admitted(`${url}/plain`, 'PUT')).toEqual([SHOP]);
    expect((await preflight(`${url}/own`, APP)).body.toString()).toBe('mine');
  });

  it.each(['before', 'after'])('shares one engine with a forRoot %s it', async (place) => {
    const imports = [CorsModule.forRoot({ origin: APP }), SourceModule];
    const { url } = await start({
      imports: place === 'before' ? imports : imports.reverse(),
      controllers: [PlainController],
    });
    expect(await admitted(`${url}/plain`, 'PUT')).toEqual([SHOP]);
    expect(await admitted(`${url}/elsewhere`, 'PUT')).toEqual([APP]);
  });

  it('opens only decorated routes when forRoot has no policy keys', async () => {
    const { url } = await start({
      imports: [CorsModule.forRoot({ policies: { admin: { origin: ADMIN } } })],
      controllers: [ItemsController, PlainController],
    });
    expect(await admitted(`${url}/items/1`, 'PUT')).toEqual([SHOP]);
    expect(corsOf(await preflight(`${url}/plain`, SHOP))).toEqual(REFUSED_PREFLIGHT);
    expect(corsOf(await call(`${url}/plain`, SHOP, 'PUT'))).toEqual({ status: 200 });
  });
});

describeOnAdapters('preflightContinue', ({ start }) => {
  const handled: string[] = [];

  @Controller()
  class UploadsController {
    @Options('guarded')
    @UseGuards(CorsPreflightGuard)
    @Header('Access-Control-Max-Age', '7')
    @Header('Vary', 'Accept')
    guarded() {
      handled.push('guarded');
    }
    @Options('bare') @NoCors() bare() {
      handled.push('bare');
    }
    @All('all') all() {
      throw new NotFoundException();
    }
  }

  const granted = { 'allow-origin': APP, 'allow-methods': 'PUT' };
  let url: string;

  beforeAll(async () => {
    const options = { origin: APP, maxAge: 60, preflightContinue: true };
    ({ url } = await start({
      imports: [CorsModule.forRoot({ ...options, rejectDisallowedOrigins: true })],
      controllers: [UploadsController],
    }));
  });
  beforeEach(() => void handled.splice(0));

  it('runs the handler behind the guard, and lets it change the headers', async () => {
    expect(corsOf(await preflight(`${url}/guarded`, APP))).toEqual({
      ...granted,
      status: 200,
      'max-age': '7',
      vary: `Accept, ${PREFLIGHT_VARY}`,
    });
    expect(handled).toEqual(['guarded']);
  });

  it("sets the requested route's headers where the guard was left out", async () => {
    expect(corsOf(await preflight(`${url}/bare`, APP))).toEqual({
      ...granted,
      status: 200,
      'max-age': '60',
      vary: PREFLIGHT_VARY,
    });
    expect(handled).toEqual(['bare']);
  });

  it.each(['/guarded', '/bare'])('keeps a refused preflight from %s', async (path) => {
    expect(corsOf(await preflight(url + path, STRANGER))).toEqual(REFUSED_PREFLIGHT);
    expect(corsOf(await preflight(url + path, APP, 'PURGE'))).toEqual(REFUSED_PREFLIGHT);
    expect(handled).toEqual([]);
  });

  it.each(['/nowhere', '/all'])('answers for %s, which has no @Options handler', async (path) => {
    expect(corsOf(await preflight(url + path, APP))).toMatchObject({ ...granted, status: 204 });
  });

  it('lets any other OPTIONS request past the guard', async () => {
    expect((await call(`${url}/guarded`, undefined, 'OPTIONS')).status).toBe(200);
    expect(handled).toEqual(['guarded']);
  });
});
