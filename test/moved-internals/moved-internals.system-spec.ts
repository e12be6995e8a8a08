import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { TestProcess } from '@keel/testing';

const WORKING = { isRecovered: true, upload: 201, mounted: [200, 429] };

/** Starts the app with `from` replaced by `to` in the files of a package, or of a part of one. */
async function start(file: string, adapter: string, ...[folder, from, to]: string[]) {
  const main = fileURLToPath(new URL('../rewriting/main.ts', import.meta.url));
  const ENTRY = new URL(file, import.meta.url).href;
  const REWRITE = JSON.stringify(folder ? [`/node_modules/${folder}`, from, to] : []);
  const app = TestProcess.typescript(main, [adapter], { env: { ENTRY, REWRITE } });
  await app.exited;
  try {
    return JSON.parse(app.output);
  } catch {
    throw new Error(`The app crashed:\n${app.output}`);
  }
}

const startWith = (adapter: string, ...move: string[]) => start('app.ts', adapter, ...move);

function withVersion(name: string) {
  const manifest = new URL(`../../node_modules/${name}/package.json`, import.meta.url);
  return `${name} ${JSON.parse(readFileSync(manifest, 'utf8')).version}`;
}

describe('when an internal of a dependency moves', () => {
  it.each(['express', 'fastify'])('the app works on %s while none has', async (adapter) => {
    expect(await startWith(adapter)).toEqual({ ...WORKING, warnings: [] });
  });

  // prettier-ignore
  it.each([
    ['getGlobalFilters', 'express', '@nestjs/core', '@nestjs/core/', 'return this.globalFilters;', 'return [...this.globalFilters];'],
    ['getGlobalGuards', 'express', '@nestjs/core', '@nestjs/core/', 'return this.globalGuards;', 'return [...this.globalGuards];'],
    ['getGlobalInterceptors', 'express', '@nestjs/core', '@nestjs/core/', 'return this.globalInterceptors;', 'return [...this.globalInterceptors];'],
    ['getGlobalInterceptors', 'express', '@nestjs/core', '@nestjs/core/', 'subtype: enhancerSubtype', 'kind: enhancerSubtype'],
    ['has no init$', 'express', '@nestjs/core', '@nestjs/core/', 'get init$()', 'get ready$()'],
    ['has not emitted', 'express', '@nestjs/core', '@nestjs/core/', 'this._init$.next();', ''],
    ['event streams', 'express', '@nestjs/core', '@nestjs/core/router/', 'sse(', 'sendEvents('],
    ['reply()', 'fastify', '@nestjs/core', '@nestjs/core/router/router-response-controller', 'applicationRef', 'adapter'],
    ['paths of routes', 'express', '@nestjs/core', '@nestjs/core/router/', 'ctrlPath', 'controllerPath'],
    ['gateways', 'express', '@nestjs/core', '@nestjs/core/', 'addInjectable(', 'addEnhancer('],
    ['guards and interceptors', 'express', '@nestjs/core', '@nestjs/core/', 'createContext(', 'buildContext('],
    ['runs the interceptors', 'express', '@nestjs/core', '@nestjs/core/interceptors/interceptors-consumer', 'createContext(', 'contextOf('],
    ['WebSocket adapter', 'express', '@nestjs/core', '@nestjs/core/', 'setIoAdapter', 'setSocketAdapter'],
    ['"sse"', 'express', '@nestjs/common', '@nestjs/common/decorators/', 'defineMetadata(SSE_METADATA', "defineMetadata('events'"],
    ['StreamableFile', 'express', '@nestjs/common', '@nestjs/common/file-stream/', 'get errorHandler', 'get onError'],
    ['@WebSocketGateway()', 'express', '@nestjs/websockets', '@nestjs/websockets/', 'websockets:is_gateway', 'websockets:gateway'],
    ['body parsers', 'express', '@nestjs/platform-express', '@nestjs/platform-express/', 'this.use(parserMiddleware[', 'this.instance.use(parserMiddleware['],
    ['handle()', 'express', 'express', 'express/lib/', 'app.handle', 'app.dispatch'],
    ['no ip', 'express', 'express', 'express/lib/', "defineGetter(req, 'ip',", "defineGetter(req, 'address',"],
    ['ahead of the routes', 'express', 'express', 'router/index.js', '.stack', '.layers'],
    ['its settings', 'express', 'express', 'router/', 'caseSensitive', 'matchesCase'],
    ['versions of a route', 'fastify', '@nestjs/platform-fastify', '@nestjs/platform-fastify/', 'versionConstraint', 'versionStrategy'],
    ['body limit', 'fastify', 'fastify', 'fastify/', '_parserOptions', 'parsing'],
    ['body limit', 'fastify', 'fastify', 'fastify/', "'fastify.context'", "'fastify.route'"],
    ['ahead of app.use()', 'fastify', 'fastify', 'fastify/', "'fastify.hooks'", "'fastify.steps'"],
    ['ahead of app.use()', 'fastify', 'fastify', 'fastify/', "'fastify.children'", "'fastify.plugins'"],
    ['ip and hostname', 'fastify', 'fastify', 'fastify/', "'fastify.Request'", "'fastify.Incoming'"],
    ['onRoute', 'fastify', 'fastify', 'fastify/lib/route.js', 'this[kHooks].onRoute', '[]'],
  ])('start-up stops and names %s (%s, %s, %s%s)', async (what, adapter, name, ...move) => {
    const outcome = await startWith(adapter, ...move);
    expect(outcome).toEqual({ code: 'unsupported-version', stopped: expect.stringContaining(what) });
    expect(outcome.stopped).toContain(`cannot run on ${withVersion(name)}:`);
  });

  // prettier-ignore
  it.each([
    ['app.use()', 'fastify', '@nestjs/platform-fastify', '@fastify/middie/', 'runMiddie', 'runMiddleware'],
    ['logged twice', 'express', '@nestjs/core', '@nestjs/core/router/', 'async stream(', 'async sendStream('],
  ])('the app works, and warns that %s is affected', async (what, adapter, name, ...move) => {
    const outcome = await startWith(adapter, ...move);
    expect(outcome).toEqual({ ...WORKING, warnings: [expect.stringContaining(what)] });
    expect(outcome.warnings[0]).toContain(`On ${withVersion(name)},`);
  });

  it.each(['express', 'fastify'])(
    '%s names a route that Nest serves elsewhere',
    async (adapter) => {
      const move = [
        '@nestjs/core/router/',
        'routerMethodRef(normalizedPath,',
        'routerMethodRef(normalizedPath + "/moved",',
      ];
      const { warnings } = await startWith(adapter, ...move);
      expect(warnings).toEqual([
        expect.stringContaining('Things.fail is not served at GET /things'),
      ]);
    },
  );
});

describe('when an internal that services need moves', () => {
  it.each(['express', 'fastify'])('the app works on %s while none has', async (adapter) => {
    expect(await start('deploy-app.ts', adapter)).toEqual({
      built: 1,
      reply: { result: { name: 'Kim' } },
    });
  });

  // prettier-ignore
  it.each([
    ['finds the modules', '@nestjs/core/', 'scanModulesForDependencies', 'scanDependencies'],
    ['finds the modules', '@nestjs/core/', 'scanForModules', 'scanModules'],
    ['finds the providers', '@nestjs/core/scanner', 'await this.scanModulesForDependencies();', ''],
    ['records the providers', '@nestjs/core/injector/', 'isAlias', 'isExisting'],
  ])('start-up stops and says how Nest %s (%s%s)', async (what, ...move) => {
    expect(await start('deploy-app.ts', 'express', ...move)).toEqual({
      code: 'unsupported-version',
      stopped: expect.stringContaining(`${withVersion('@nestjs/core')}: it ${what}`),
    });
  });

  // prettier-ignore
  it.each([
    ['express', 'express/lib/response.js', 'return this.send(body);', 'return this.end(body);'],
    ['fastify', 'fastify/lib/reply.js', 'reply[kRouteContext].onSend', 'reply.request[kRouteContext].onSend'],
  ])('%s sends the plain reply in place of the typed one', async (adapter, ...move) => {
    expect(await start('deploy-app.ts', adapter, ...move)).toEqual({
      built: 1,
      reply: { name: 'Kim' },
    });
  });
});

describe('when an internal of a package beside the pool manager moves', () => {
  it('the app starts while none has', async () => {
    expect(await start('packages-app.ts', 'express')).toEqual({ started: true });
  });

  // prettier-ignore
  it.each([
    ['@nestjs/cache-manager', '@nestjs/cache-manager/', 'this.cacheManager = cacheManager;', ''],
    ['@nestjs/core', '@nestjs/core/exceptions/exceptions-handler', 'next(exception', 'handle(exception'],
    ['@nestjs/cqrs', '@nestjs/cqrs/', 'registerSaga(', 'addSaga('],
    ['@nestjs/schedule', 'cron/', 'fireOnTick', 'tick'],
    ['@nestjs/microservices', '@nestjs/microservices/', 'createServiceMethod', 'methodOf'],
    ['@nestjs/microservices', '@nestjs/microservices/', 'createPacket', 'packetOf'],
    ['bullmq', 'bullmq/', 'callProcessJob', 'runProcessor'],
  ])('start-up stops and names %s', async (name, ...move) => {
    expect(await start('packages-app.ts', 'express', ...move)).toEqual({
      code: 'unsupported-version',
      stopped: expect.stringContaining(`cannot run on ${withVersion(name)}:`),
    });
  });
});
