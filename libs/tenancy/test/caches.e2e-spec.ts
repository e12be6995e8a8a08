import { describeOnAdapters } from '@keel/testing';
import { CACHE_MANAGER, CacheInterceptor, CacheKey, CacheModule } from '@nestjs/cache-manager';
import { Controller, Get, Injectable, Scope, UseInterceptors } from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { DbPoolManager, SharedCache, tenantFromUser } from 'nest-keel/dbpool-manager';
import { as, tenancy, Witness } from './support.js';

@Injectable()
class ByHeader extends CacheInterceptor {
  protected override trackBy(context) {
    return context.switchToHttp().getRequest().headers['x-key'] ?? 'one key';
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
    const { app, http } = await start({ imports, controllers: [Cached, PerRequest], ...rest });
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
    return { get, round, cache: app.get(CACHE_MANAGER), manager: app.get(DbPoolManager) };
  }
  const APART = ['a 1', 'b 2', 'nobody 3', 'a 1', 'b 2', 'nobody 3'];

  it.each(['/url', '/key', '/subclass', '/scoped'])('keeps %s by tenant', async (path) => {
    expect(await (await cachedApp()).round(path)).toEqual(APART);
  });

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

  it.each([
    ['del', (cache) => cache.del('/url')],
    ['mdel', (cache) => cache.mdel(['/url'])],
    ["the view's del", (cache, manager) => manager.keyByTenant(cache).del('/url')],
  ])("drops the current tenant's reply alone on %s", async (_, drop) => {
    const { get, cache, manager } = await cachedApp();
    await get('/url', 'a');
    await get('/url', 'b');
    await manager.runAsTenant('a', () => drop(cache, manager));
    expect([await get('/url', 'a'), await get('/url', 'b')]).toEqual(['a 3', 'b 2']);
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
