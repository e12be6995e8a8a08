import { freePort } from '@keel/testing';
import { forwardRef, Inject, Injectable, Module, Scope, UseGuards } from '@nestjs/common';
import { LazyModuleLoader, REQUEST } from '@nestjs/core';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { Cron, ScheduleModule, SchedulerRegistry } from '@nestjs/schedule';
import { InjectService, InjectServiceConfig, Route, Service } from 'nest-keel/deploy';
import { oneServer, start } from './servers.js';

const moduleOf = (metadata) => {
  @Module(metadata)
  class FeatureModule {}
  return FeatureModule;
};

describe("a service's jobs and listeners", () => {
  let heard = 0;

  @Service({ name: 'billing' })
  class Billing {
    @Cron('0 3 1 1 *') sweep() {}
    @Cron('0 3 1 1 *') @OnEvent('due') @Route('POST /charge') charge() {
      heard += 1;
    }
  }

  it.each([
    ['published-service', []],
    ['published-service', [Billing]],
    ['required-service', []],
    ['required-service', [Billing]],
  ])('are registered once for a %s, with the providers %p', async (key, providers) => {
    heard = 0;
    const { app } = await start({
      services: [Billing],
      yaml: oneServer({ [key]: 'billing' }),
      app: { imports: [ScheduleModule.forRoot(), EventEmitterModule.forRoot()], providers },
    });
    await app.get(EventEmitter2).emitAsync('due');

    expect([app.get(SchedulerRegistry).getCronJobs().size, heard]).toEqual([2, 1]);
  });
});

describe('a service in a feature module', () => {
  @Injectable({ scope: Scope.REQUEST })
  class Visitor {
    constructor(@Inject(REQUEST) readonly request) {}
  }

  it('is built for each request if one of its providers is', async () => {
    @Service({ name: 'users' })
    class Users {
      constructor(private readonly visitor: Visitor) {}
      @Route('/me') me() {
        return this.visitor.request.headers['x-name'];
      }
    }
    @Service({ name: 'orders' })
    class Orders {
      constructor(private readonly users: Users) {}
      @Route('/mine') mine() {
        return this.users.me();
      }
    }
    const { http } = await start({
      services: [Users, Orders],
      yaml: oneServer({ 'published-services': ['users', 'orders'] }),
      app: { imports: [moduleOf({ providers: [Users, Visitor] })] },
    });

    for (const name of ['Ada', 'Kim'])
      await http.get('/mine').set('x-name', name).timeout(3000).expect(200, name);
  });

  it('is refused if it is in a cycle too', async () => {
    @Injectable()
    class Audit {
      constructor(@Inject(forwardRef(() => Users)) readonly users) {}
    }
    @Service({ name: 'users' })
    class Users {
      constructor(
        readonly visitor: Visitor,
        @Inject(forwardRef(() => Audit)) readonly audit,
      ) {}
      @Route('/me') me() {}
    }
    const app = { providers: [Users, Visitor, Audit] };

    await expect(
      start({ services: [Users], yaml: oneServer({ 'published-service': 'users' }), app }),
    ).rejects.toThrow('is built for each request');
  });

  it('keeps its config and its depends-on from the others in that module', async () => {
    @Service({ name: 'first' })
    class First {
      @InjectServiceConfig() readonly config;
      constructor(@InjectService('store') readonly store) {}
    }
    @Service({ name: 'second' })
    class Second {
      constructor(
        @InjectService('store') readonly store,
        @InjectServiceConfig() readonly config,
      ) {}
    }
    const services = {
      store: { type: 'named', config: { name: 'main' } },
      archive: { type: 'named', config: { name: 'archive' } },
      first: { config: { n: 1 }, 'depends-on': 'store:archive' },
      second: { config: { n: 2 } },
    };
    const { app } = await start({
      services: [First, Second],
      factories: { named: ({ name }) => ({ name }) },
      yaml: oneServer({ 'required-services': ['first', 'second'] }, { services }),
      app: { imports: [moduleOf({ providers: [First, Second] })] },
    });

    expect(app.get(First)).toEqual({ config: { n: 1 }, store: { name: 'archive' } });
    expect(app.get(Second)).toEqual({ config: { n: 2 }, store: { name: 'main' } });
  });

  it('has its type and its config where only that module asks for it', async () => {
    @Service({ name: 'mailer' })
    class Mailer {}
    @Service({ name: 'log-mailer' })
    class LogMailer {
      constructor(@InjectServiceConfig() readonly config) {}
    }
    const services = { mailer: { type: 'log-mailer', config: { level: 'debug' } } };
    const { app } = await start({
      services: [Mailer, LogMailer],
      yaml: oneServer({}, { services }),
      app: { providers: [Mailer] },
    });

    expect(app.get(Mailer)).toBeInstanceOf(LogMailer);
    expect(app.get<LogMailer>(Mailer).config).toEqual({ level: 'debug' });
  });

  @Service({ name: 'notes' })
  class Notes {
    @Route('/notes') list(): any {}
  }

  it('gives a swapped class the modules under "imports" too', async () => {
    @Service({ name: 'stored-notes' })
    class StoredNotes {
      constructor(@Inject('store') private readonly store) {}
      list() {
        return this.store;
      }
    }
    const { http } = await start({
      services: [Notes, StoredNotes],
      imports: [
        moduleOf({ providers: [{ provide: 'store', useValue: 'kept' }], exports: ['store'] }),
      ],
      yaml: oneServer(
        { 'published-service': 'notes' },
        { services: { notes: { type: 'stored-notes' } } },
      ),
      app: { imports: [moduleOf({ providers: [Notes] })] },
    });

    await http.get('/notes').expect(200, 'kept');
  });

  it('builds a swapped class once, where the module lists that class', async () => {
    let built = 0;
    @Service({ name: 'counted-notes' })
    class CountedNotes {
      readonly number = ++built;
      list() {
        return this.number;
      }
    }
    const home = moduleOf({ providers: [CountedNotes], exports: [CountedNotes] });
    const { app, http } = await start({
      services: [Notes, CountedNotes],
      yaml: oneServer(
        { 'published-service': 'notes' },
        { services: { notes: { type: 'counted-notes' } } },
      ),
      app: { imports: [home] },
    });

    await http.get('/notes').expect(200, '1');
    expect([built, app.get(CountedNotes).number]).toEqual([1, 1]);
  });

  it.each(['published-service', 'required-service'])(
    'stays one instance as a %s when a lazy module imports its module',
    async (key) => {
      const home = moduleOf({ providers: [Notes], exports: [Notes] });
      const { app } = await start({
        services: [Notes],
        yaml: oneServer({ [key]: 'notes' }),
        app: { imports: [home] },
      });
      const user = { provide: 'user', inject: [Notes], useFactory: (notes) => ({ notes }) };
      const lazy = moduleOf({ imports: [home], providers: [user] });
      const notes = app.get(Notes);

      expect((await app.get(LazyModuleLoader).load(() => lazy)).get('user').notes).toBe(notes);
    },
  );

  it('is refused if the module swaps in a class whose guards its routes lack', async () => {
    class Secret {
      @UseGuards({ canActivate: () => false }) list() {}
    }
    const app = { providers: [{ provide: Notes, useClass: Secret }] };

    await expect(
      start({ services: [Notes], yaml: oneServer({ 'published-service': 'notes' }), app }),
    ).rejects.toThrow('The guards of Secret would not run');
  });

  it("has guards that inject the module's providers, and starts where it is remote", async () => {
    @Injectable()
    class OwnerGuard {
      constructor(@Inject('owner') private readonly owner) {}
      canActivate(context) {
        return context.getArgByIndex(0).headers['x-name'] === this.owner;
      }
    }
    @Service({ name: 'diary' })
    class Diary {
      @Route('/diary') @UseGuards(OwnerGuard) read(): any {}
    }
    const back = {
      addr: `127.0.0.1:${await freePort()}`,
      'base-url': 'http://127.0.0.1',
      'published-service': 'diary',
    };
    const options = {
      services: [Diary],
      yaml: { deployments: { d: { servers: { back, front: { addr: '127.0.0.1:0' } } } } },
      app: { imports: [moduleOf({ providers: [Diary, { provide: 'owner', useValue: 'Ada' }] })] },
    };
    const { http } = await start({ ...options, server: 'back' });
    const front = await start({ ...options, server: 'front' });

    await http.get('/diary').set('x-name', 'Ada').expect(200);
    await expect(front.app.get(Diary).read()).rejects.toMatchObject({ status: 403 });
  });
});
