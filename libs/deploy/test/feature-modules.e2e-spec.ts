import { freePort } from '@keel/testing';
import { Controller, forwardRef, Get, Inject, Injectable, Module } from '@nestjs/common';
import { ConfigService } from '@nestjs/config';
import { LazyModuleLoader } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import {
  DeployModule,
  InjectService,
  InjectServiceConfig,
  Route,
  Service,
  ServiceRegistry,
} from 'nest-keel/deploy';
import { configFile, oneServer, start } from './servers.js';

let events: string[];
beforeEach(() => void (events = []));

@Injectable()
class Repository {
  constructor(readonly config: ConfigService) {}
}

@Injectable()
class Audit {
  constructor(@Inject(forwardRef(() => Users)) readonly users) {}
}

@Service({ name: 'users' })
class Users {
  constructor(
    readonly repository: Repository,
    @Inject(forwardRef(() => Audit)) readonly audit,
    @InjectServiceConfig() readonly config,
  ) {
    events.push('built');
  }
  onModuleInit() {
    events.push('started');
  }
  @Route('/where') where() {
    return Promise.resolve(`${this.repository.config.get('me')}${this.config.mark ?? ''}`);
  }
}

@Controller()
class Own {
  constructor(private readonly users: Users) {}
  @Get('own') own() {
    return this.users.where();
  }
}

@Module({ providers: [Users, Repository, Audit], controllers: [Own], exports: [Users] })
class UsersModule {}

@Service({ name: 'orders' })
class Orders {
  constructor(readonly users: Users) {}
  @Route('/orders') list() {
    return this.users.where();
  }
}

@Module({ providers: [Users] })
class AlsoProvides {}

const services = [Users, Orders];
const app = { imports: [AlsoProvides, UsersModule] };
const sections = { configs: { me: 'here' }, services: { users: { config: { mark: '!' } } } };

describe('a service that stays in its feature module', () => {
  it.each([
    ['published', { 'published-services': ['users', 'orders'] }],
    ['not published', { 'published-services': ['orders'] }],
  ])(
    "is built once, with that module's providers and its config, when it is %s",
    async (_, server) => {
      const started = await start({ services, app, yaml: oneServer(server, sections) });

      await started.http.get('/own').expect(200, 'here!');
      await started.http.get('/orders').expect(200, 'here!');
      expect(events).toEqual(['built', 'started']);
      expect(started.app.get(ServiceRegistry).get('users')).toBe(started.app.get(Audit).users);
    },
  );

  it('is called on its own server by every provider of the others, and built on none of them', async () => {
    const users = {
      addr: `127.0.0.1:${await freePort()}`,
      'base-url': 'http://127.0.0.1',
      'published-services': ['users'],
      'config-overrides': { me: 'users' },
    };
    const orders = {
      addr: '127.0.0.1:0',
      'published-services': ['orders'],
      'config-overrides': { me: 'orders' },
    };
    const yaml = { deployments: { d: { servers: { users, orders } } } };
    await start({ services, app, yaml, server: 'users' });
    const front = await start({ services, app, yaml, server: 'orders', adapter: 'fastify' });
    @Module({ providers: [Users] })
    class Lazy {}
    const lazy = await front.app.get(LazyModuleLoader).load(() => Lazy);

    await front.http.get('/own').expect(200, 'users');
    await front.http.get('/orders').expect(200, 'users');
    expect(await front.app.get(Audit).users.where()).toBe('users');
    expect(await lazy.get(Users).where()).toBe('users');
    expect(events).toEqual(['built', 'started']);
  });

  it('is refused where it would run in place of a server that has no URL', async () => {
    const servers = {
      users: { addr: ':1', 'published-services': ['users'] },
      front: { addr: '127.0.0.1:0' },
    };

    await expect(
      start({ services, app, server: 'front', yaml: { deployments: { d: { servers } } } }),
    ).rejects.toThrow('UsersModule provides "users", which another server publishes');
  });

  it('keeps the factory that its module has for it', async () => {
    const useFactory = () => ({ where: () => Promise.resolve('made') });
    @Module({})
    class Made {}
    const made = { module: Made, providers: [{ provide: Users, useFactory }] };
    const { http } = await start({
      services,
      app: { imports: [made] },
      yaml: oneServer({ 'published-service': 'users' }),
    });

    await http.get('/where').expect(200, 'made');
  });

  it("lets a test replace what callers get, and the module's own providers", async () => {
    const config = configFile(oneServer({ 'published-services': ['users'] }));
    const builder = () =>
      Test.createTestingModule({
        imports: [DeployModule.forRoot({ config, services }), UsersModule],
      });
    const withMock = await builder()
      .overrideProvider(Users)
      .useValue({ where: () => 'mock' })
      .compile();
    const withRepository = await builder()
      .overrideProvider(Repository)
      .useValue({ config: { get: () => 'fake' } })
      .compile();

    expect(withMock.get(Own).own()).toBe('mock');
    expect(await withRepository.get(Own).own()).toBe('fake');
  });
});

describe('the registry', () => {
  @Service({ name: 'hot' })
  class Hot {}

  it('gives, in a constructor, what that constructor was given', async () => {
    @Service({ name: 'asker' })
    class Asker {
      readonly found;
      constructor(
        @InjectService('cache') readonly cache,
        registry: ServiceRegistry,
      ) {
        this.found = [registry.get('cache'), registry.tryGet('cache'), registry.get('hot')];
      }
    }
    @Injectable()
    class Plain {
      readonly found;
      constructor(_hot: Hot, registry: ServiceRegistry) {
        this.found = registry.get('hot');
      }
    }
    const yaml = oneServer(
      { 'required-service': 'asker' },
      { services: { asker: { 'depends-on': ['cache:hot'] } } },
    );
    const started = await start({ services: [Hot, Asker], yaml, app: { providers: [Plain] } });

    const { cache, found } = started.app.get(Asker);
    expect([...found, started.app.get(Plain).found].map((each) => each === cache)).toEqual([
      true,
      true,
      true,
      true,
    ]);
  });

  it('gives a service that only its own module asks for', async () => {
    const started = await start({
      services: [Hot],
      yaml: oneServer({}),
      app: { providers: [Hot] },
    });

    expect(started.app.get(ServiceRegistry).get('hot')).toBe(started.app.get(Hot));
  });
});
