import { setImmediate as tick } from 'node:timers/promises';
import { describeOnAdapters } from '@keel/testing';
import {
  Catch,
  Controller,
  ForbiddenException,
  Get,
  Injectable,
  Query,
  Req,
  Scope,
  Sse,
  UseFilters,
  UseGuards,
} from '@nestjs/common';
import { APP_FILTER, APP_GUARD } from '@nestjs/core';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import {
  CurrentTenant,
  DbPoolManager,
  DbPoolManagerModule,
  tenantFromHeader,
  tenantFromParam,
  tenantFromSubdomain,
  tenantFromUser,
} from 'nest-keel/dbpool-manager';
import { Strategy } from 'passport-custom';
import { defer, map, of, Subject, take } from 'rxjs';
import { as, tenancy, Witness } from './support.js';

/** Notes its tenant, and signs the user in to the tenant in the query. */
@Injectable()
class SignIn extends Witness {
  async canActivate(context) {
    await tick();
    const request = context.switchToHttp().getRequest();
    request.user = { guardSaw: this.who, tenantId: request.query.user };
    return true;
  }
}

@Injectable({ scope: Scope.REQUEST })
class ScopedSignIn extends SignIn {}

@Injectable()
class LazyGuard extends Witness {
  canActivate() {
    return defer(() => of(this.who === 'a'));
  }
}

@Injectable()
class WitnessStrategy extends PassportStrategy(Strategy, 'witness') {
  constructor(private readonly manager: DbPoolManager) {
    super();
  }

  validate() {
    return { guardSaw: this.manager.currentTenant() };
  }
}

@Catch()
class Reporter extends Witness {
  async catch(error, host) {
    await tick();
    const status = error.getStatus?.() ?? 500;
    host.switchToHttp().getResponse().status(status).send({ filterSaw: this.who });
  }
}

const news = new Subject<void>();

@Controller()
class Routes extends Witness {
  @Get(['who', 'orgs/:org/who']) @UseGuards(SignIn) both(@Req() { user }) {
    return { guard: user.guardSaw, handler: this.who };
  }

  @Get('scoped') @UseGuards(ScopedSignIn) scoped(@Req() { user }) {
    return user.guardSaw;
  }

  @Get('passport') @UseGuards(AuthGuard('witness')) passport(@Req() { user }) {
    return user.guardSaw;
  }

  @Get('global') global(@Req() { user }) {
    return user.guardSaw;
  }

  @Get('lazy') @UseGuards(LazyGuard) lazy() {
    return 'in';
  }

  @Get('fails') @UseGuards(SignIn) @UseFilters(Reporter) fails() {
    throw new Error('For the filter.');
  }

  @Get('current') current(@CurrentTenant() id: string) {
    return id;
  }

  @Sse('refused') async refused() {
    await tick();
    throw new ForbiddenException();
  }

  @Sse('events') async events(@Query('keep') keep) {
    await tick();
    const atStart = this.who;
    setImmediate(() => void this.manager.runAsTenant('c', () => news.next()));
    return news.pipe(
      take(1),
      keep ? this.manager.keepTenant() : (same) => same,
      map(() => ({ data: `${atStart} ${this.who}` })),
    );
  }
}

describeOnAdapters('the tenant of a request', ({ start }) => {
  const withSources = (tenantFrom, providers: any[] = []) =>
    start({ imports: [tenancy({ tenantFrom })], controllers: [Routes], providers });
  const header = tenantFromHeader('x-tenant');

  it.each([
    ['a header', header, '/who', as('a')],
    ['a subdomain', tenantFromSubdomain('example.com'), '/who', { host: 'a.example.com' }],
    ['a path', tenantFromParam('org'), '/orgs/a/who', {}],
    ['a path, named as in the route', tenantFromParam(':org'), '/orgs/a/who', {}],
  ])('is there for a guard when %s names it', async (_, source, path, headers) => {
    const { http } = await withSources(source);
    await http.get(path).set(headers).expect(200, { guard: 'a', handler: 'a' });
  });

  it('is there for global, request-scoped and lazy guards, and for a passport strategy', async () => {
    const providers = [WitnessStrategy, { provide: APP_GUARD, useClass: SignIn }];
    const { http } = await withSources(header, providers);
    for (const path of ['/global', '/scoped', '/passport']) {
      await http.get(path).set(as('b')).expect(200, 'b');
    }
    await http.get('/lazy').set(as('a')).expect(200, 'in');
    await http.get('/lazy').set(as('b')).expect(403);
  });

  it('does not stay on a connection for the next request', async () => {
    const { url } = await withSources(header);
    const ask = async (headers) => (await fetch(`${url}/who`, { headers })).json();
    expect(await ask(as('a'))).toEqual({ guard: 'a', handler: 'a' });
    expect(await ask({})).toEqual({ guard: 'nobody', handler: 'nobody' });
  });

  it.each([
    ['the user', tenantFromUser('tenantId')],
    ["a function of the app's own", (request) => request.user.tenantId],
    ['an async function', (request) => Promise.resolve(request.user.tenantId)],
  ])('comes after the guards when %s names it', async (_, source) => {
    const { http } = await withSources(source);
    await http.get('/who?user=b').expect(200, { guard: 'nobody', handler: 'b' });
    await http.get('/fails?user=b').expect(500, { filterSaw: 'b' });
  });

  it("is there for a route's filter, and for a global one where no route matches", async () => {
    const { http } = await withSources(header, [{ provide: APP_FILTER, useClass: Reporter }]);
    await http.get('/fails').set(as('a')).expect(500, { filterSaw: 'a' });
    await http.get('/nowhere').set(as('b')).expect(404, { filterSaw: 'b' });
  });

  describe('with several sources', () => {
    let http;
    const at = (path, host = 'a.example.com') => http.get(path).set({ host });
    beforeAll(async () => {
      const sources = [tenantFromSubdomain('example.com'), header, tenantFromUser('tenantId')];
      ({ http } = await withSources(sources));
    });

    it('is the one that they agree on, or that one alone names', async () => {
      await at('/who?user=a').expect(200, { guard: 'a', handler: 'a' });
      await at('/who').expect(200, { guard: 'a', handler: 'a' });
      await at('/who?user=b', 'example.com').expect(200, { guard: 'nobody', handler: 'b' });
    });

    it("is refused when the token's is not the subdomain's", async () => {
      const { body } = await at('/who?user=b').expect(403);
      expect(body.message).toMatch(/tenant/);
    });

    it('is not there for the filter that gets the refusal', async () => {
      await at('/fails?user=b').expect(403, { filterSaw: 'nobody' });
      await at('/fails').set(as('b')).expect(403, { filterSaw: 'nobody' });
    });

    it('is missing when none names one', async () => {
      await at('/current', 'example.com').expect(400);
    });
  });

  it('stays with the subscriber of an event stream that has keepTenant()', async () => {
    const { http } = await withSources(header);
    expect((await http.get('/events?keep=1').set(as('a'))).text).toContain('data: a a');
    expect((await http.get('/events').set(as('a'))).text).toContain('data: a c');
  });

  it.each([
    ['no source', () => DbPoolManagerModule.forRoot({})],
    ['a source', () => tenancy()],
  ])('with %s, lets an async @Sse() handler refuse', async (_, module) => {
    const { http } = await start({ imports: [module()], controllers: [Routes] });
    await http.get('/refused').set(as('a')).expect(403);
  });
});
