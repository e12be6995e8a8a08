import { KeelCoreModule, nodeResponse, RequestHook, RouteTable } from '@keel/platform';
import { describeOnAdapters, fastifyRouterOptions, rawRequest, startApp } from '@keel/testing';
import {
  Controller,
  Get,
  Module,
  RequestMapping,
  RequestMethod,
  Res,
  Version,
  VERSION_NEUTRAL,
  VersioningType,
} from '@nestjs/common';
import { RouterModule } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import fc from 'fast-check';

const pick = fc.constantFrom;
const often = (usual, ...rare) =>
  fc.oneof({ weight: 3, arbitrary: fc.constant(usual) }, pick(...rare));

const PATHS = {
  shared: ['', 'a', 'b/', 'Ab', ':id', 'a/:id', ':id/b', ':x-:y', 'a/*', '*', ['a', 'b/:id']],
  express: ['a/*rest', 'b{/:opt}', '{*all}', 'a/(.*)'],
  fastify: ['b/:opt?', ':n(^\\d+)', 'é'],
};
const VERSIONS = [undefined, undefined, '1', '2', ['1', '3'], VERSION_NEUTRAL];
const VERSIONING = [
  undefined,
  { type: VersioningType.URI },
  { type: VersioningType.URI, prefix: 'ver', defaultVersion: ['1', VERSION_NEUTRAL] },
  { type: VersioningType.HEADER, header: 'X-Version' },
  { type: VersioningType.HEADER, header: 'X-Version', defaultVersion: '2' },
  { type: VersioningType.MEDIA_TYPE, key: 'v=' },
  {
    type: VersioningType.CUSTOM,
    extractor: (request) => request.headers['x-version']?.split(',') ?? '',
  },
];

const apps = (adapter) =>
  fc.record({
    prefix: pick(undefined, 'api', '/api/', ':tenant'),
    exclude: pick([], ['a'], [{ path: 'c/:id', method: RequestMethod.GET }, 'b/{*rest}']),
    versioning: pick(...VERSIONING),
    bySpecificity: often(false, true),
    isUnusual: often(false, true),
    controllers: fc.array(
      fc.record({
        path: pick<any>('', 'c', 'd', 'c/:parent', ['e', 'f']),
        modulePath: often(undefined, 'm', '/m/n/'),
        host: often(undefined, 'one.test', ':sub.two.test', [/^three/, 'one.test']),
        version: pick<any>(...VERSIONS),
        inherits: often(false, true),
        handlers: fc.array(
          fc.record({
            method: pick('GET', 'GET', 'POST', 'HEAD', 'OPTIONS', 'ALL'),
            path: pick(...PATHS.shared, ...PATHS[adapter]),
            version: pick<any>(...VERSIONS),
          }),
          { minLength: 1, maxLength: 4 },
        ),
      }),
      { minLength: 1, maxLength: 4 },
    ),
  });

const requests = fc.record({
  route: fc.nat(),
  value: often('a', 'b', '7', 'x-y', 'a%2Fb', '', 'a/b', 'x'.repeat(101)),
  spelling: often(
    (path) => path,
    (path) => `${path}/`,
    (path) => path.toUpperCase(),
    (path) => `${path}?next=/a/b`,
    (path) => `${path};x=1`,
    (path) => `${path}#top`,
    (path) => `/${path}`,
    (path) => path.replace(/a$/, '%61'),
    (path) => path.replace(/^\/[^/]*/, '') || '/',
    (path) => `http://one.test${path}`,
  ),
  method: often('GET', 'POST', 'HEAD', 'OPTIONS', 'PUT'),
  host: pick('one.test', 'one.test:8080', 'x.two.test', 'three.test'),
  forwardedHost: often(undefined, 'one.test'),
  version: pick(undefined, '1', '2', '3', '2,1'),
});

function controllersOf(specs) {
  let previous: any = Object;
  return specs.map(({ path, host, version, inherits, handlers }, index) => {
    const controller = class extends (inherits ? previous : Object) {};
    Object.defineProperty(controller, 'name', { value: `C${index}` });
    handlers.forEach((handler, position) => {
      const key = `h${index}_${position}`;
      const descriptor = {
        value(this: object, response) {
          nodeResponse(response).setHeader('X-Ran', `${this.constructor.name}.${key}`).end();
        },
      };
      Object.defineProperty(controller.prototype, key, descriptor);
      Res()(controller.prototype, key, 0);
      RequestMapping({ path: handler.path, method: RequestMethod[handler.method] as any })(
        controller.prototype,
        key,
        descriptor,
      );
      if (handler.version) Version(handler.version)(controller.prototype, key, descriptor);
    });
    Controller({ path, host, version })(controller);
    return (previous = controller);
  });
}

function adapterFor(name, isUnusual) {
  if (name === 'fastify') {
    const routerOptions = {
      caseSensitive: false,
      ignoreTrailingSlash: true,
      ignoreDuplicateSlashes: true,
      useSemicolonDelimiter: true,
      maxParamLength: 200,
    };
    return new FastifyAdapter(
      isUnusual
        ? { ...fastifyRouterOptions(routerOptions), trustProxy: true, exposeHeadRoutes: false }
        : undefined,
    );
  }
  const adapter = new ExpressAdapter();
  // Express reads these when it makes its router, which the adapter has done by now.
  if (isUnusual)
    Object.assign(adapter.set('trust proxy', true).router, { strict: true, caseSensitive: true });
  return adapter;
}

/** Starts the app with a stage that puts the table's answers in headers, and lists its paths. */
async function startGenerated(name, spec) {
  const modules = controllersOf(spec.controllers).map((controller, index) => {
    @Module({ controllers: [controller] })
    class FeatureModule {}
    return { module: FeatureModule, path: spec.controllers[index].modulePath };
  });
  const adapter: any = adapterFor(name, spec.isUnusual);
  const paths: string[] = [];
  const normalize = adapter.normalizePath.bind(adapter);
  adapter.normalizePath = (path) => (paths.push(path), normalize(path));
  const started = await startApp(name, {
    adapter,
    imports: [
      KeelCoreModule,
      ...modules.map(({ module }) => module),
      RouterModule.register(modules.filter(({ path }) => path)),
    ],
    options: spec.bySpecificity ? { routeResolutionStrategy: 'specificity' } : {},
    setup: (app) => {
      if (spec.prefix) app.setGlobalPrefix(spec.prefix, { exclude: spec.exclude });
      if (spec.versioning) app.enableVersioning(spec.versioning);
      const table = app.get(RouteTable);
      app.get(RequestHook).use('cors', (request, response, next) => {
        const preflight = {
          method: 'OPTIONS',
          url: request.url,
          socket: request.socket,
          headers: { ...request.headers, accept: undefined, 'x-version': undefined },
        };
        response.setHeader('X-Match', table.match(request)?.name ?? 'none');
        response.setHeader(
          'X-Any',
          table
            .matchAnyVersion(preflight, request.method!)
            .map((handler) => handler.name)
            .join(),
        );
        next();
      });
    },
  });
  return { ...started, paths };
}

describeOnAdapters('the route table', ({ name, start }) => {
  it("names the handler that the adapter's router runs", async () => {
    const outcomes = { ran: 0, none: 0 };
    const property = fc.asyncProperty(
      apps(name),
      fc.array(requests, { minLength: 25, maxLength: 25 }),
      async (spec, calls) => {
        const started = await startGenerated(name, spec).catch((error: unknown) => {
          // Fastify refuses some generated apps, such as those with one route twice.
          fc.pre(!/already declared|Wildcard must be the last/.test(String(error)));
          throw error;
        });
        try {
          for (const { route, value, spelling, method, host, forwardedHost, version } of calls) {
            const declared = started.paths[route % started.paths.length]!;
            const path = spelling(
              declared
                .replace(/\(\.\*\)|[:*]\w*(\(.*\))?\??/g, value)
                .replace(/[{}]/g, '')
                .replace('é', '%C3%A9'),
            );
            const headers = {
              host,
              ...(forwardedHost && { 'x-forwarded-host': forwardedHost }),
              ...(version && { 'x-version': version, accept: `application/json;v=${version}` }),
            };
            const { headers: seen } = await rawRequest(started.url, { method, path, headers });
            const ran = seen['x-ran'] ?? 'none';
            expect({ method, path, handler: seen['x-match'] }).toEqual({
              method,
              path,
              handler: ran,
            });
            if (ran !== 'none') expect(String(seen['x-any']).split(',')).toContain(ran);
            outcomes[ran === 'none' ? 'none' : 'ran']++;
          }
        } finally {
          await started.app.close();
        }
      },
    );
    await fc.assert(property, {
      seed: 2,
      numRuns: 40,
      endOnFailure: true,
    });
    expect(Math.min(outcomes.ran, outcomes.none)).toBeGreaterThan(100);
  });

  it('finds each of 1,000 routes', async () => {
    const handlers = ['', ':id', ':id/a', 'a/:id/b', 'b.json'].map((path) => ({
      method: 'GET',
      path,
    }));
    const specs = Array.from({ length: 200 }, (_, index) => ({ path: `api/r${index}`, handlers }));
    const { app } = await start({ imports: [KeelCoreModule], controllers: controllersOf(specs) });
    const table = app.get(RouteTable);
    // Express takes the first route that fits, and Fastify the most literal.
    const positions = [0, 1, 2, 3, name === 'express' ? 1 : 4];
    specs.forEach(({ path }, index) => {
      const urls = ['', '/7', '/7/a', '/a/7/b', '/b.json'].map((rest) => `/${path}${rest}`);
      expect(urls.map((url) => table.match({ method: 'GET', url, headers: {} })?.name)).toEqual(
        positions.map((position) => `C${index}.h${index}_${position}`),
      );
    });
  });

  it('gives one entry for each controller that inherits a handler', async () => {
    class Base {
      @Get()
      list() {
        return [];
      }
    }
    @Controller('cats')
    class Cats extends Base {}
    @Controller('dogs')
    class Dogs extends Base {}
    const table = (await start({ imports: [KeelCoreModule], controllers: [Cats, Dogs] })).app.get(
      RouteTable,
    );
    expect(table.handlers.map((handler) => handler.name)).toEqual(['Cats.list', 'Dogs.list']);
    expect(table.match({ method: 'GET', url: '/dogs', headers: {} })).toBe(
      table.get(Dogs, Reflect.get(Base.prototype, 'list')),
    );
    expect(table.match({ method: 'GET', url: 'http://[/%zz', headers: {} })).toBeUndefined();
  });
});
