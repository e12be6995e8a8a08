import { Injectable, Module } from '@nestjs/common';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import {
  DbPoolManager,
  DbPoolManagerModule,
  InjectDb,
  TenantDb,
  Transactional,
  type Db,
} from 'nest-keel/dbpool-manager';
import { startEmbeddedPostgres } from 'nest-keel/dbpool-manager/embedded';
import { tenantTypeOrm } from 'nest-keel/dbpool-manager/typeorm';
import {
  InjectService,
  InjectServiceConfig,
  Route,
  Service,
  ServiceRegistry,
} from 'nest-keel/deploy';
import pg from 'pg';
import { Entity, PrimaryColumn, type Repository } from 'typeorm';
import { failureOf, oneServer, start } from './servers.js';

let postgres;
beforeAll(async () => {
  postgres = await startEmbeddedPostgres();
  const client = new pg.Client(postgres.dsn);
  await client.connect();
  await client
    .query('CREATE SCHEMA shop; CREATE SCHEMA acme; CREATE TABLE acme.note (id int PRIMARY KEY)')
    .finally(() => client.end());
});
afterAll(() => postgres.stop());

const PATH = "SELECT current_setting('search_path') AS path";

@Service({ name: 'shop' })
class Shop {
  constructor(
    @InjectService('db') private readonly db: Db,
    private readonly tenant: TenantDb,
  ) {}
  @Route('/pool') pool() {
    return this.db.one(PATH);
  }
  @Route('/tenant') ofTenant() {
    return this.tenant.one(PATH);
  }
}

@Injectable()
class Reports {
  constructor(@InjectDb('main-db') readonly db: Db) {}
}

const withPools = (definitions, rest = {}) =>
  start({
    services: [Shop],
    yaml: oneServer(
      { 'published-service': 'shop' },
      {
        services: {
          shop: { 'depends-on': 'db:main-db' },
          'main-db': { type: 'dbpool_pg', config: { DSN: postgres.dsn, Schema: 'shop' } },
          ...definitions,
        },
      },
    ),
    ...rest,
  });

describe('pools in YAML', () => {
  it('declares the manager, with keys in any letter case and sources of the tenant', async () => {
    const config = {
      MAX_CONNECTIONS: '3',
      'tenant-from': ['header:x-tenant-id', { param: 'org' }],
      Tenants: { Acme_1: { Dsn: postgres.dsn, SCHEMA: 'acme' } },
    };
    const { app, http } = await withPools({ pools: { type: 'dbpool_manager', config } });

    await http.get('/tenant').set('x-tenant-id', 'Acme_1').expect(200, /acme/);
    await http.get('/tenant').expect(400);
    await http.get('/pool').expect(200, /shop/);
    expect(app.get(ServiceRegistry).get('pools')).toBe(app.get(DbPoolManager));
  });

  it('brings a manager along for a lone pool', async () => {
    const { app } = await withPools({}, { app: { providers: [Reports] } });

    expect((await app.get(Reports).db.one(PATH)).path).toContain('shop');
  });

  it("adds a pool to the app's own manager, whose transactions it joins", async () => {
    const { app } = await withPools(
      {},
      { app: { imports: [DbPoolManagerModule.forRoot({ maxConnections: 1 })] } },
    );
    const db = app.get(ServiceRegistry).get<Db>('main-db');
    const id = (from) => from.one('SELECT txid_current()::text AS id');

    const [one, other] = await db.transaction(async () => [
      await id(db),
      await id(app.get(DbPoolManager).getNamedPool('main-db')),
    ]);
    expect(one).toEqual(other);
  });

  it("serves a feature module's service, with its repository and its transactions", async () => {
    @Entity()
    class Note {
      @PrimaryColumn('int') id!: number;
    }
    @Service({ name: 'notes' })
    class Notes {
      constructor(
        @InjectRepository(Note) private readonly notes: Repository<Note>,
        @InjectServiceConfig() private readonly config,
      ) {}
      @Route('POST /notes') @Transactional() async add() {
        const id = (await this.notes.count()) + 1;
        await this.notes.insert({ id });
        if (id > this.config.most) throw new Error('full');
      }
      @Route('/notes') list() {
        return this.notes.find();
      }
    }
    @Module({ imports: [TypeOrmModule.forFeature([Note])], providers: [Notes] })
    class NotesModule {}
    const orm = TypeOrmModule.forRootAsync({
      inject: [TenantDb],
      useFactory: (db) => tenantTypeOrm(db, { autoLoadEntities: true }),
    });
    const tenants = { acme: { dsn: postgres.dsn, schema: 'acme' } };
    const services = {
      pools: { type: 'dbpool_manager', config: { 'tenant-from': 'header:x-org', tenants } },
      notes: { config: { most: 1 } },
    };
    const { http } = await start({
      services: [Notes],
      yaml: oneServer({ 'published-service': 'notes' }, { services }),
      app: { imports: [orm, NotesModule] },
    });

    for (const status of [201, 500]) await http.post('/notes').set('x-org', 'acme').expect(status);
    await http
      .get('/notes')
      .set('x-org', 'acme')
      .expect(200, [{ id: 1 }]);
  });

  it.each([
    [
      { pools: { type: 'dbpool_manager', config: { 'max-conections': 1 } } },
      {},
      'Did you mean "maxConnections"?',
    ],
    [
      { pools: { type: 'dbpool_manager', config: { 'tenant-from': 'heder:x' } } },
      {},
      'Did you mean "header"?',
    ],
    [
      { pools: { type: 'dbpool_manager', config: { 'tenant-from': 'header' } } },
      {},
      'header:x-tenant-id',
    ],
    [{ other: { type: 'dbpool_pg', config: { schema: 'a' } } }, {}, 'required'],
    [
      { pools: { type: 'dbpool_manager', config: { maxConnections: 1 } } },
      { app: { imports: [DbPoolManagerModule.forRoot()] } },
      'set up somewhere else too',
    ],
  ])('refuses %j with its place', async (definitions, rest, message) => {
    const error = await failureOf(withPools(definitions, rest));

    expect(error.message).toContain(message);
    expect(error.message).toMatch(/app\.yaml:1:\d+/);
  });
});
