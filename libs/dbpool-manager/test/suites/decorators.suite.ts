import { startApp } from '@keel/testing';
import { Controller, Injectable, Param, Post, Scope, SetMetadata } from '@nestjs/common';
import {
  Db,
  DbPoolManagerModule,
  getDbToken,
  InjectDb,
  TenantDb,
  Transactional,
  WithTenant,
  type TransactionalOptions,
} from 'nest-keel/dbpool-manager';
import { of } from 'rxjs';
import { failureOf, untilAtRest } from '../support/database.js';
import { add, fail, useTransactions } from '../support/transactions.js';

describe('decorators', () => {
  const { postgres, startWith } = useTransactions();

  it('rolls a handler back that @WithTenant has taken to another tenant', async () => {
    @Controller()
    class Notes {
      constructor(private readonly db: TenantDb) {}

      @Post(':body') @WithTenant(() => 'b') @Transactional() async post(@Param('body') body) {
        await add(this.db, body);
        if (body === 'undone') await fail();
      }
    }
    const options = { tenants: postgres.tenants(), tenantFrom: () => 'a' };
    const imports = [DbPoolManagerModule.forRoot(options)];
    const { app, http } = await startApp('express', { imports, controllers: [Notes] });
    const statuses = [(await http.post('/undone')).status, (await http.post('/x')).status];
    await app.close();
    expect([statuses, await postgres.notes('b')]).toEqual([[500, 201], ['x']]);
  });

  describe('@Transactional on a provider', () => {
    function serviceWith(options?: TransactionalOptions) {
      @Injectable()
      class Service {
        @Transactional(options)
        @SetMetadata('below', 'kept')
        async run(work: () => unknown): Promise<any> {
          return await work();
        }
      }
      return Service;
    }
    async function startService(options?: TransactionalOptions) {
      const Service = serviceWith(options);
      const app = await startWith({ maxConnections: 3 }, [Service]);
      const service = app.module.get(Service);
      const run = (work: () => unknown) => app.manager.runAsTenant('a', () => service.run(work));
      return { ...app, service, run, main: app.manager.getNamedPool('main') };
    }
    const saved = async () => [
      await postgres.notes('a'),
      await postgres.notes('b'),
      await postgres.notes('public'),
    ];

    it('covers the tenant and every pool, but no other tenant', async () => {
      const { run, db, main, b } = await startService();
      const addAll = (body: string) => Promise.all([db, b, main].map((each) => add(each, body)));
      await failureOf(run(() => addAll('undone').then(fail)));
      await run(() => addAll('x'));
      expect(await saved()).toEqual([['x'], ['undone', 'x'], ['x']]);
    });

    it.each([
      [[TenantDb], [[], [], ['x']]],
      [['main'], [['x'], [], []]],
      [
        [TenantDb, 'main'],
        [[], [], []],
      ],
    ])('covers only the pools that it lists (%#)', async (pools, expected) => {
      const { run, db, main } = await startService({ pools });
      await failureOf(run(() => Promise.all([add(db, 'x'), add(main, 'x')]).then(fail)));
      expect(await saved()).toEqual(expected);
    });

    it('refuses a pool that does not exist', async () => {
      const { run } = await startService({ pools: ['mian'] });
      await expect(run(() => 1)).rejects.toThrow('Did you mean "main"?');
    });

    it('covers the first tenant that a job picks', async () => {
      const { service, manager, db } = await startService();
      await failureOf(service.run(() => manager.runAsTenant('b', () => add(db, 'x')).then(fail)));
      expect(await postgres.notes('b')).toEqual([]);
    });

    it('can write after a first read through replica()', async () => {
      const { run, db } = await startService();
      await run(() =>
        db
          .replica()
          .ping()
          .then(() => add(db, 'x')),
      );
      expect(await postgres.notes('a')).toEqual(['x']);
    });

    it('commits no pool when one has swallowed an error', async () => {
      const { run, db, main } = await startService();
      const work = () => add(db, 'x').then(() => failureOf(main.query('SELECT 1 / 0')));
      await expect(run(work)).rejects.toMatchObject({ code: '22012' });
      expect(await saved()).toEqual([[], [], []]);
    });

    it('commits pools in the order of first use, which is not atomic', async () => {
      const { run, db, main, manager } = await startService();
      const work = async () => {
        await add(db, 'first');
        await main.query('INSERT INTO late VALUES (1), (1)');
        await add(manager.getNamedPool('other'), 'last');
      };
      await expect(run(work)).rejects.toMatchObject({ code: '23505' });
      expect(await saved()).toEqual([['first'], [], []]);
      await untilAtRest(manager);
    });

    it('nests in itself and with db.transaction', async () => {
      const { run, service, db } = await startService();
      await run(async () => {
        await failureOf(service.run(() => add(db, 'undone').then(fail)));
        await db.transaction(() => service.run(() => add(db, 'x')));
      });
      expect(await postgres.notes('a')).toEqual(['x']);
    });

    it("works on a factory's result, and refuses an object that Nest never saw", async () => {
      const Service = serviceWith();
      const { module, a } = await startWith({}, [
        { provide: 'made', useFactory: () => new Service() },
      ]);
      await expect(module.get('made').run(() => add(a, 'x').then(fail))).rejects.toThrow('purpose');
      expect(await postgres.notes('a')).toEqual([]);
      await expect(new Service().run(() => 1)).rejects.toThrow('Get the object from Nest');
    });

    it("keeps the method's name and metadata, and refuses an Observable", async () => {
      const { service, run } = await startService();
      const method = Reflect.get(service, 'run');
      expect([method.name, Reflect.getMetadata('below', method)]).toEqual(['run', 'kept']);
      await expect(run(() => of(1))).rejects.toThrow('Service.run returned an Observable');
    });
  });

  describe('@InjectDb', () => {
    it.each([Scope.DEFAULT, Scope.TRANSIENT, Scope.REQUEST])(
      'gives each class the pools that it names, in scope %i',
      async (scope) => {
        class Base {
          @InjectDb('other') inherited!: Db;
        }
        @Injectable({ scope })
        class Both extends Base {
          constructor(
            @InjectDb('main') readonly main: Db,
            @InjectDb('other') readonly other: Db,
          ) {
            super();
          }
        }
        @Injectable()
        class One {
          constructor(
            @InjectDb('main') readonly main: Db,
            readonly both: Both,
          ) {}
        }
        const { module } = await startWith({}, [Both, One]);
        const { main, both } = await module.resolve(One);
        const dbs = [main, both.main, both.other, both.inherited];
        const rows = await Promise.all(dbs.map((db) => db.one('SELECT current_schema() AS name')));
        expect(rows.map(({ name }) => name)).toEqual(['public', 'public', 'b', 'b']);
      },
    );

    it('gives each app its own Db, which follows a name that is set later', async () => {
      const factory = {
        provide: 'made',
        inject: [getDbToken('later')],
        useFactory: (db: Db) => db,
      };
      const [first, second] = [await startWith({}, [factory]), await startWith({}, [factory])];
      first.manager.setNamedDsn('later', postgres.dsn, 'a');
      expect(await first.module.get('made').one('SELECT current_schema() AS s')).toEqual({
        s: 'a',
      });
      await expect(second.module.get('made').ping()).rejects.toMatchObject({
        code: 'unknown-pool',
      });
    });
  });
});
