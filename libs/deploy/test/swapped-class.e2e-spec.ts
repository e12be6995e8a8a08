import { describeOnAdapters } from '@keel/testing';
import { Injectable, Scope, SetMetadata, UseGuards } from '@nestjs/common';
import { APP_GUARD, Reflector } from '@nestjs/core';
import { Route, Service } from 'nest-keel/deploy';
import { UseMiddleware } from 'nest-keel/middleware';
import { oneServer, start } from './servers.js';

const closed = { canActivate: () => false };

describeOnAdapters('the class that type swaps in', ({ name: adapter }) => {
  const Role = (role) => SetMetadata('role', role);
  const deny = (context) => context.reply(403);

  @Injectable()
  class Roles {
    constructor(private readonly reflector: Reflector) {}
    canActivate(context) {
      const role = this.reflector.getAllAndOverride('role', [
        context.getHandler(),
        context.getClass(),
      ]);
      return !role || context.getArgByIndex(0).headers['x-role'] === role;
    }
  }

  @Service({ name: 'pay' })
  class Stub {
    @Route('/guard') guard() {}
    @Route('/role') role() {}
    @Route('/named') named() {}
    @Route('/option') option() {}
    @Route('/stub') @UseGuards(closed) stub() {}
    @Route('/both') @Role('user') both() {}
    @Route('/open') open() {}
  }

  @Service({ name: 'real' })
  class Real {
    @UseGuards(closed) guard() {}
    @Role('admin') role() {}
    @UseMiddleware(deny) named() {}
    @Route('/elsewhere', { middlewares: [deny] }) option() {}
    @UseGuards({ canActivate: () => true }) stub() {}
    @Role('admin') both() {}
    open() {
      return 'real';
    }
  }

  @Service({ name: 'shut' })
  @UseGuards(closed)
  class Shut extends Real {}

  const swapped = (type) =>
    start({
      adapter,
      services: [Stub, Real, Shut],
      yaml: oneServer({ 'published-service': 'pay' }, { services: { pay: { type } } }),
      app: { providers: [{ provide: APP_GUARD, useClass: Roles }] },
    });

  it('has its guards, middleware and metadata applied beside those of the first', async () => {
    const { http, logger } = await swapped('real');

    for (const path of ['/guard', '/role', '/named', '/option', '/stub', '/both']) {
      expect([path, (await http.get(path).set('x-role', 'user')).status]).toEqual([path, 403]);
    }
    await http.get('/role').set('x-role', 'admin').expect(200);
    await http.get('/open').expect(200, 'real');
    expect(logger.messages('warn')).toEqual([
      expect.stringContaining('Real.both replaces the metadata "role"'),
    ]);
  });

  it('has the guard of its class run', async () => {
    await (await swapped('shut')).http.get('/open').expect(403);
  });
});

describeOnAdapters("a swapped class's metadata", ({ name: adapter }) => {
  const Public = () => SetMetadata('public', true);

  @Injectable()
  class SignedIn {
    constructor(private readonly reflector: Reflector) {}
    canActivate(context) {
      const targets = [context.getHandler(), context.getClass()];
      const isPublic = this.reflector.getAllAndOverride('public', targets);
      return Promise.resolve(isPublic ?? 'x-user' in context.getArgByIndex(0).headers);
    }
  }

  it.each([
    ['a global guard', [{ provide: APP_GUARD, useClass: SignedIn }], []],
    [
      'one for each request',
      [{ provide: APP_GUARD, useClass: SignedIn, scope: Scope.REQUEST }],
      [],
    ],
    ["the first class's guard", [], [SignedIn]],
  ])('opens no route that %s closes', async (_, providers, guards) => {
    @Service({ name: 'pay' })
    @UseGuards(...guards)
    class Pay {
      @Route('/refund') refund() {}
      @Route('/prices') @Public() prices() {}
    }
    @Service({ name: 'demo-pay' })
    @Public()
    class DemoPay extends Pay {}
    const { http } = await start({
      adapter,
      services: [Pay, DemoPay],
      yaml: oneServer({ 'published-service': 'pay' }, { services: { pay: { type: 'demo-pay' } } }),
      app: { providers },
    });

    await http.get('/refund').expect(403);
    await http.get('/refund').set('x-user', 'Ada').expect(200);
    await http.get('/prices').expect(200);
  });
});
