import { jest } from '@jest/globals';
import { describeOnAdapters } from '@keel/testing';
import { CACHE_MANAGER, CacheInterceptor, CacheKey, CacheModule } from '@nestjs/cache-manager';
import {
  Controller,
  Get,
  Headers,
  Inject,
  Injectable,
  Scope,
  UseInterceptors,
} from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import {
  DbUnavailableError,
  DbPoolManager,
  SharedCache,
  tenantFromUser,
  WithTenant,
} from 'nest-keel/dbpool-manager';
import { lastValueFrom, of } from 'rxjs';
import { as, tenancy, Witness } from './support.js';

@Injectable()
class ByHeader extends CacheInterceptor {
  protected override trackBy(context) {
    return context.switchToHttp().getRequest().headers['x-key'] ?? 'one key';
  }
}

/** An app's own, with the cache under another name. */
@Injectable()
class Likeness {
  constructor(@Inject(CACHE_MANAGER) private readonly cache) {}

  trackBy() {
    return 'own key';
  }
  async intercept(_context, next) {
    return of(await this.cache.wrap(this.trackBy(), () => lastValueFrom(next.handle())));
  }
}

@Injectable({ scope: Scope.REQUEST })
class Scoped extends CacheInterceptor {}

let runs: number;
beforeEach(() => (runs = 0));

class Counting extends Witness {
  /** Whose reply it is, and which run of a handler made it. */
  protected reply() {
    return `${this.who} ${++runs}`;
  }
}

@Controller()
class Cached extends Counting {
  @Get('url') @UseInterceptors(CacheInterceptor) url() {
    return this.reply();
  }
  @Get('key') @CacheKey('fixed') @UseInterceptors(CacheInterceptor) key() {
    return this.reply();
  }
  @Get('subclass') @UseInterceptors(ByHeader) subclass() {
    return this.reply();
  }
  @Get('entered') @UseInterceptors(CacheInterceptor) entered(@Headers('x-key') id) {
    return this.manager.runAsTenant(id, () => this.reply());
  }
  @Get('decorated') @UseInterceptors(CacheInterceptor) @WithTenant((id) => id) decorated(
    @Headers('x-key') _id,
  ) {
    return this.reply();
  }
  readonly #pools = Object.fromEntries(
    ['a', 'b', 'c'].map((id) => [id, this.manager.getTenantPool(id)]),
  );
  @Get('pool') @UseInterceptors(CacheInterceptor) async pool(@Headers('x-key') id) {
    await expect(this.#pools[id]!.query('SELECT 1')).rejects.toThrow(DbUnavailableError);
    return `${id} ${++runs}`;
  }
  @Get('likeness') @UseInterceptors(Likeness) likeness() {
    return this.reply();
  }
  @Get('shared') @SharedCache() @UseInterceptors(CacheInterceptor) shared() {
    return this.reply();
  }
}

@Controller()
class PerRequest extends Counting {
  @Get('scoped') @UseInterceptors(Scoped) scoped() {
    return this.reply();
  }
}

@Controller()
class Plain extends Counting {
  @Get('url') url() {
    return this.reply();
  }
}

describeOnAdapters('a cache beside tenants', ({ start }) => {
  async function cachedApp(rest = {}, options = {}) {
    const imports = [CacheModule.register(), tenancy(options)];
    const { app, http, logger } = await start({
      imports,
      controllers: [Cached, PerRequest],
      ...rest,
    });
    const get = async (path, tenant?, headers = {}) =>
      (await http.get(path).set({ ...(tenant && as(tenant)), ...headers })).text;
    const round = async (path) => [
      await get(path, 'a'),
      await get(path, 'b'),
      await get(path),
      await get(path, 'a'),
      await get(path, 'b'),
      await get(path),
    ];
    return { get, round, logger, cache: app.get(CACHE_MANAGER), manager: app.get(DbPoolManager) };
  }
  const APART = ['a 1', 'b 2', 'nobody 3', 'a 1', 'b 2', 'nobody 3'];

  it.each(['/url', '/key', '/subclass', '/scoped', '/likeness'])(
    'keeps %s by tenant',
    async (path) => {
      expect(await (await cachedApp()).round(path)).toEqual(APART);
    },
  );

  it('does so as a global interceptor, with a tenant that comes after the guards', async () => {
    const signIn = {
      canActivate(context) {
        const request = context.switchToHttp().getRequest();
        request.user = { tenantId: request.headers['x-tenant'] };
        return true;
      },
    };
    const { round } = await cachedApp(
      {
        controllers: [Plain],
        providers: [{ provide: APP_INTERCEPTOR, useClass: CacheInterceptor }],
        setup: (app) => app.useGlobalGuards(signIn),
      },
      { tenantFrom: tenantFromUser('tenantId') },
    );
    expect(await round('/url')).toEqual(APART);
  });

  it('keeps one copy of a route with @SharedCache()', async () => {
    expect(new Set(await (await cachedApp()).round('/shared'))).toEqual(new Set(['a 1']));
  });

  it("leaves the key of a reply with no tenant as Nest's", async () => {
    const { get, cache } = await cachedApp();
    await get('/url');
    expect(await cache.get('/url')).toBe('nobody 1');
  });

  it("gives no tenant's entry to a client who spells its key", async () => {
    const { get, cache } = await cachedApp();
    await get('/subclass', 'a');
    const key = 'keel:"a":one key';
    expect(await cache.get(key)).toBe('a 1');
    expect(await get('/subclass', undefined, { 'x-key': key })).toBe('nobody 2');
    expect(await get('/subclass', 'b', { 'x-key': key })).toBe('b 3');
  });

  it.each(['/entered', '/decorated', '/pool'])(
    'stores no reply of %s, whose handler turns to another tenant',
    async (path) => {
      const { get, logger } = await cachedApp();
      const ask = (tenant, used) => get(path, tenant, { 'x-key': used });
      expect([await ask(undefined, 'a'), await ask(undefined, 'b')]).toEqual(['a 1', 'b 2']);
      expect(logger.messages('warn').filter((text) => /@SharedCache/.test(text))).toHaveLength(1);
      expect([await ask('c', 'c'), await ask('c', 'c')]).toEqual(['c 3', 'c 3']);
    },
  );

  it.each([
    ['del', '/url', 'a', (cache) => cache.del('/url'), ['a 3', 'b 4']],
    ['del with no tenant', '/url', undefined, (cache) => cache.del('/url'), ['a 3', 'b 4']],
    ['mdel of a @CacheKey', '/key', 'a', (cache) => cache.mdel(['fixed']), ['a 3', 'b 4']],
    ["del of a subclass's key", '/subclass', 'a', (cache) => cache.del('one key'), ['a 3', 'b 2']],
    ["the view's del", '/url', 'a', (_cache, view) => view.del('/url'), ['a 3', 'b 2']],
  ])('drops replies on %s', async (_, path, tenant, drop, expected) => {
    const { get, cache, manager } = await cachedApp();
    await get(path, 'a');
    await get(path, 'b');
    const dropping = () => drop(cache, manager.keyByTenant(cache));
    await (tenant ? manager.runAsTenant(tenant, dropping) : dropping());
    expect([await get(path, 'a'), await get(path, 'b')]).toEqual(expected);
  });

  it('drops them from an app that caches none, and leaves a mock one', async () => {
    const cache = { del: jest.fn() };
    await start({ imports: [tenancy()], providers: [{ provide: CACHE_MANAGER, useValue: cache }] });
    await cache.del('/url');
    expect(cache.del).toHaveBeenCalledWith('/url');
    expect(cache.del).toHaveBeenCalledWith('keel:"b":/url');
  });

  it('has a view in which each tenant has its own keys, and no tenant has none', async () => {
    const { cache, manager } = await cachedApp();
    const view: any = manager.keyByTenant(cache);
    await manager.runAsTenant('a', async () => {
      await view.set('x', 1);
      await view.mset([{ key: 'y', value: 2 }]);
      await view.wrap('z', () => 3);
    });
    const read = (id) => manager.runAsTenant(id, () => view.mget(['x', 'y', 'z']));
    expect(await read('a')).toEqual([1, 2, 3]);
    expect(await read('b')).toEqual([undefined, undefined, undefined]);
    await expect(view.get('x')).rejects.toMatchObject({ code: 'no-tenant' });
    expect(view.clear).toBeUndefined();
  });
});
