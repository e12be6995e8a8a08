import { describeOnAdapters } from '@keel/testing';
import {
  Controller,
  Get,
  Injectable,
  Module,
  Param,
  Post,
  type OnModuleInit,
} from '@nestjs/common';
import { PrismaPg } from '@prisma/adapter-pg';
import {
  DbPoolManager,
  DbPoolManagerModule,
  TenantDb,
  tenantFromHeader,
  Transactional,
} from 'nest-keel/dbpool-manager';
import { tenantPrisma } from 'nest-keel/dbpool-manager/prisma';
import pg from 'pg';
import { failureOf, NOTES, usePostgres } from '../support/database.js';
import { NOTE_MODEL, usePrismaClient } from './fixtures/prisma-clients.js';
import { changeMind, useTenantApps } from './fixtures/tenant-app.js';

/** Meanwhile pg knows our pool no more than another copy of it would. */
function withAnotherPg<T>(work: () => T) {
  Object.defineProperty(pg.Pool, Symbol.hasInstance, { value: () => false, configurable: true });
  try {
    return work();
  } finally {
    Reflect.deleteProperty(pg.Pool, Symbol.hasInstance);
  }
}

describe('setting Prisma up', () => {
  const postgres = usePostgres(NOTES);
  const generated = usePrismaClient(NOTE_MODEL);
  const startApp = useTenantApps();
  const start = () =>
    startApp({ tenants: postgres.tenants(), pools: { main: { dsn: postgres.dsn } } });
  const create = (adapter: unknown) => new generated.PrismaClient({ adapter });

  afterEach(() => postgres.asAdmin('TRUNCATE a.notes, b.notes, public.notes'));

  describeOnAdapters('as a PrismaService', (adapter) => {
    it('is injected, has its hooks called, and serves each request as its tenant', async () => {
      @Injectable()
      class PrismaService extends generated.PrismaClient implements OnModuleInit {
        isConnected = false;
        async onModuleInit() {
          await this.$connect();
          this.isConnected = true;
        }
      }

      @Module({
        providers: [
          {
            provide: PrismaService,
            inject: [TenantDb],
            useFactory: (db) =>
              tenantPrisma(db, (adapter) => new (PrismaService as any)({ adapter })),
          },
        ],
        exports: [PrismaService],
      })
      class PrismaModule {}

      @Controller()
      class Notes {
        constructor(private readonly prisma: PrismaService) {}

        @Get() list() {
          return this.prisma.note.findMany();
        }

        @Post(':body') @Transactional() async add(@Param('body') body: string) {
          await this.prisma.note.create({ data: { body } });
          if (body === 'undone') await changeMind();
        }
      }

      const pools = { tenants: postgres.tenants(), tenantFrom: tenantFromHeader('tenant') };
      const { app, http } = await adapter.start({
        imports: [DbPoolManagerModule.forRoot(pools), PrismaModule],
        controllers: [Notes],
      });
      expect(app.get(PrismaService).isConnected).toBe(true);
      await http.post('/kept').set('tenant', 'a').expect(201);
      await http.post('/undone').set('tenant', 'a').expect(500);
      await http
        .get('/')
        .set('tenant', 'a')
        .expect(200, [{ body: 'kept' }]);
      await http.get('/').set('tenant', 'b').expect(200, []);
    });
  });

  describe('tenantPrisma', () => {
    it("serves one tenant's Db and a named pool too", async () => {
      const { b, manager, as } = await start();
      for (const db of [b, manager.getNamedPool('main')]) {
        await as('a', () => tenantPrisma(db, create).note.create({ data: { body: 'x' } }));
      }
      const notes = [
        await postgres.notes('a'),
        await postgres.notes('b'),
        await postgres.notes('public'),
      ];
      expect(notes).toEqual([[], ['x'], ['x']]);
    });

    it('uses our pool where the adapter has another copy of pg', async () => {
      const { db, as } = await start();
      const prisma = withAnotherPg(() => tenantPrisma(db, create));
      await as('a', () => prisma.note.create({ data: { body: 'x' } }));
      expect(await postgres.notes('a')).toEqual(['x']);
    });

    it('names what is wrong with its arguments', async () => {
      const { db } = await start();
      const call = tenantPrisma as (...args: unknown[]) => unknown;
      const foreign = create(new PrismaPg(postgres.dsn));
      for (const [args, message] of [
        [[db.asPgPool(), create], 'must be a Db'],
        [[undefined, create], 'must be a Db'],
        [[db, foreign], 'second argument'],
        [[db, () => foreign], 'the client that has the given adapter'],
        [[db, () => undefined], 'must return'],
        [[db, (adapter) => Promise.resolve(create(adapter))], 'at once'],
        [[db, create, { sourceShema: 'x' }], 'Did you mean "sourceSchema"'],
        [[db, create, { sourceSchema: true }], "a schema's name, or false"],
      ] as const) {
        expect(() => call(...args)).toThrow(message);
      }
    });

    it('refuses the statements of a second client on its adapter', async () => {
      const { db, as } = await start();
      let second;
      tenantPrisma(db, (adapter) => ((second = create(adapter)), create(adapter)));
      const add = () => second.note.create({ data: { body: 'x' } });
      for (const call of [add, () => second.$transaction([add()])]) {
        await expect(as('a', call)).rejects.toThrow('the client that tenantPrisma returned');
      }
      expect(await postgres.notes('a')).toEqual([]);
    });

    it.each<[string, (inside: any) => unknown]>([
      ['keeps its adapter', (inside) => delete inside._originalClient],
      ['keeps its adapter', (inside) => delete inside._engineConfig.adapter],
      ['keeps its schema', (inside) => delete inside._engine.datamodel],
      ['batches calls', (inside) => delete inside._requestHandler.dataloader],
      ['batches calls', (inside) => delete inside._requestHandler.dataloader.options.batchLoader],
      ['batches calls', (inside) => (inside._requestHandler.request = () => Promise.resolve())],
      [
        'batches calls',
        ({ _requestHandler: { dataloader } }) => {
          const request = dataloader.request.bind(dataloader);
          dataloader.request = (params) => request({ ...params });
        },
      ],
      ['makes its promises', (inside) => delete inside._createPrismaPromise],
      ['makes its promises', (inside) => (inside.$queryRawUnsafe = () => ({}))],
    ])('refuses a version that %s in another way (%#)', async (what, move) => {
      const { db } = await start();
      const moved = (adapter) => {
        const client = create(adapter);
        move(client._originalClient);
        return client;
      };
      const version = generated.Prisma.prismaVersion.client;
      expect(() => tenantPrisma(db, moved)).toThrow(
        expect.objectContaining({
          code: 'unsupported-version',
          message: expect.stringContaining(`@prisma/client ${version}: it ${what} in another way`),
        }),
      );
    });
  });

  describe("Prisma's own adapter", () => {
    it('is refused as it connects to a pool that follows the tenant', async () => {
      const { db } = await start();
      for (const pool of [db.asPgPool(), db.replica().asPgPool(), db.asPgPool({})]) {
        await expect(create(new PrismaPg(pool)).$connect()).rejects.toThrow('Use tenantPrisma');
      }
    });

    it('is refused where it has another copy of pg, and would open connections of its own', async () => {
      const { db, b } = await start();
      for (const pool of [db.asPgPool(), b.asPgPool()]) {
        const prisma = create(withAnotherPg(() => new PrismaPg(pool)));
        await expect(prisma.$connect()).rejects.toThrow('taken for connection settings');
      }
    });

    it('is refused at each statement where a bundler has renamed its listener', async () => {
      const { db, as } = await start();
      const pool = db.asPgPool();
      const on = pool.on.bind(pool);
      pool.on = (event: any, listener: any) => on(event, (error) => listener(error));
      const prisma = create(new PrismaPg(pool));
      await prisma.$connect();
      for (const call of [
        () => prisma.note.create({ data: { body: 'x' } }),
        () => prisma.$transaction((tx) => tx.note.create({ data: { body: 'x' } })),
        () => prisma.$executeRaw`INSERT INTO notes VALUES ('x')`,
      ]) {
        expect((await failureOf(as('a', call))).message).toContain('Use tenantPrisma');
      }
      expect([await postgres.notes('a'), await postgres.notes('public')]).toEqual([[], []]);
    });

    it("works on one tenant's pool and on a named pool", async () => {
      const { b, manager, transactional } = await start();
      const ofB = create(new PrismaPg(b.asPgPool(), { schema: 'b' }));
      const named = create(new PrismaPg(manager.getNamedPool('main').asPgPool()));
      for (const prisma of [ofB, named]) {
        await prisma.$transaction((tx) => tx.note.create({ data: { body: 'kept' } }));
        const add = () => prisma.note.create({ data: { body: 'undone' } }).then(changeMind);
        await expect(transactional('b', add)).rejects.toThrow('Changed my mind');
      }
      const notes = [await postgres.notes('b'), await postgres.notes('public')];
      expect(notes).toEqual([['kept'], ['kept']]);
    });

    describeOnAdapters('on a pool of one tenant', (adapter) => {
      it('is 404 if that tenant is unknown', async () => {
        @Controller()
        class Notes {
          constructor(private readonly manager: DbPoolManager) {}

          @Get() list() {
            const pool = this.manager.getTenantPool('nobody').asPgPool();
            return create(new PrismaPg(pool)).note.findMany();
          }
        }
        const imports = [DbPoolManagerModule.forRoot()];
        await (await adapter.start({ imports, controllers: [Notes] })).http.get('/').expect(404);
      });
    });
  });
});
