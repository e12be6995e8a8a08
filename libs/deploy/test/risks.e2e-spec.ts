import { UseGuards } from '@nestjs/common';
import { DbPoolManagerModule } from 'nest-keel/dbpool-manager';
import { Route, Service } from 'nest-keel/deploy';
import { oneServer, start } from './servers.js';

const auth = { type: 'jwt_auth', config: { secret: 's'.repeat(32) } };

class AdminGuard {
  canActivate() {
    return false;
  }
}

@Service({ name: 'staff', middlewares: ['auth'] })
class Staff {
  @Route('/pay', { middlewares: ['rate-limit max=5'] }) pay(): any {}
  @Route('/fire') @UseGuards(AdminGuard) fire(): any {}
}

@Service({ name: 'payroll', middlewares: ['auth'] })
class Payroll {
  constructor(private readonly staff: Staff) {}
  @Route('/run') run() {
    return this.staff.pay();
  }
}

@Service({ name: 'robot' })
class Robot {
  constructor(private readonly staff: Staff) {}
  tidy() {
    return this.staff.fire();
  }
}

const services = [Staff, Payroll, Robot];

const yamlOf = (server = {}, router?) =>
  oneServer(
    { 'published-services': ['staff', 'payroll'], ...server },
    { 'middleware-definitions': { auth }, 'router-definitions': router && { staff: router } },
  );

describe('a risky deployment', () => {
  it.each([
    [
      'middlewares-replaced',
      'takes auth away from staff',
      { yaml: yamlOf({}, { middlewares: ['rate-limit'] }) },
    ],
    [
      'middlewares-replaced',
      'takes rate-limit away from staff.pay',
      { yaml: yamlOf({}, { custom: [{ name: 'pay', middlewares: [] }] }) },
    ],
    [
      'service-without-routes',
      '"robot" is published but has no route',
      { yaml: oneServer({ 'published-service': 'robot' }) },
    ],
    [
      'guarded-call',
      'robot calls staff.fire, which has auth, AdminGuard.',
      { yaml: yamlOf({ 'required-service': 'robot' }) },
    ],
    ['unitless-timeout', 'means 30 milliseconds', { yaml: yamlOf(), run: { shutdownTimeout: 30 } }],
    ['weak-key', 'under 32 bytes', { yaml: oneServer({ middleware: 'jwt_auth secret=short' }) }],
  ])('warns of %s, and is refused under strict: %s', async (code, message, setup) => {
    const { logger } = await start({ services, ...setup });
    expect(logger.messages('warn')).toEqual([expect.stringContaining(message)]);

    await expect(start({ services, ...setup, strict: true })).rejects.toMatchObject({
      name: 'ConfigError',
      issues: [{ code }],
    });
    const accepted = await start({ services, ...setup, strict: true, silence: [code] });
    expect(accepted.logger.messages('warn')).toEqual([]);
  });

  it.each([
    [{ 'add-middlewares': ['rate-limit max=1'] }],
    [{ middlewares: ['rate-limit max=1', 'Auth clock_tolerance=1s'] }],
  ])('is not one that keeps its auth with %j', async (router) => {
    const { http } = await start({
      services,
      yaml: yamlOf({ 'published-services': ['staff'] }, router),
      strict: true,
      run: { shutdownTimeout: '30ms' },
    });

    await http.get('/pay').expect(401);
  });

  it("includes a pool manager's timeout that has no unit", async () => {
    const withPools = (options) =>
      start({
        yaml: oneServer({}),
        app: { imports: [DbPoolManagerModule.forRoot({ shutdownTimeout: '5', ...options })] },
      });

    expect((await withPools({})).logger.messages('warn')).toEqual([
      expect.stringContaining('"5s"'),
    ]);
    await expect(withPools({ strict: true })).rejects.toThrow('5 has no unit');
  });

  it('is not one whose caller has passed the same middleware', async () => {
    expect((await start({ services, yaml: yamlOf() })).logger.messages('warn')).toEqual([]);
  });

  it('is not one whose caller calls something else of that name, or from a guarded route', async () => {
    @Service({ name: 'office' })
    class Office {
      private readonly alarm = { fire: () => 'ring' };
      constructor(private readonly staff: Staff) {}
      @Route('/drill') drill() {
        return this.alarm.fire();
      }
      @Route('/payday', { middlewares: ['auth'] }) payday() {
        return this.staff.pay();
      }
    }
    const yaml = yamlOf({ 'published-services': ['staff', 'office'] });

    expect((await start({ services: [Staff, Office], yaml })).logger.messages('warn')).toEqual([]);
  });

  it('is not one whose whole app has that middleware', async () => {
    const yaml = yamlOf({ 'required-service': 'robot', middleware: 'auth' });

    expect((await start({ services, yaml })).logger.messages('warn')).toEqual([
      expect.stringContaining('which has AdminGuard.'),
    ]);
  });

  it('is one whose caller holds the service under another name', async () => {
    @Service({ name: 'boss' })
    class Boss {
      constructor(private readonly staff: Staff) {}
      tidy() {
        const { staff } = this;
        return staff.fire();
      }
    }
    const yaml = yamlOf({ 'published-services': ['staff'], 'required-service': 'boss' });

    expect((await start({ services: [Staff, Boss], yaml })).logger.messages('warn')).toEqual([
      expect.stringContaining('boss calls staff.fire'),
    ]);
  });
});
