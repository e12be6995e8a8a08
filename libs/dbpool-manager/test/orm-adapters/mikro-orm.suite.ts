import { LockMode, MikroORM } from '@mikro-orm/postgresql';
import knex from 'knex';
import { tenantMikroOrm } from 'nest-keel/dbpool-manager/mikro-orm';
import { failureOf, untilAtRest } from '../support/database.js';
import { fail, LAYOUTS } from './layouts.js';
import { Author, ENTITIES, Event, useMikroOrm } from './mikro-orm-app.js';

describe('MikroORM', () => {
  const { postgres, start } = useMikroOrm();

  it.each(LAYOUTS)('keeps concurrent tenants apart with %s', async (layout) => {
    const { as, em, names, manager } = await start({}, { layout, maxConnections: 2 });
    const save = (id: string, n: number) =>
      as(id, () =>
        em.fork().transactional((own) => own.create(Author, { id: n, name: `${id}${n}` })),
      );
    await Promise.all([2, 3].flatMap((n) => [save('a', n), save('b', n)]));
    expect([await names('a'), await names('b')]).toEqual([
      ['a', 'a2', 'a3'],
      ['b', 'b2', 'b3'],
    ]);
    await untilAtRest(manager);
  });

  it('starts while no server is known', async () => {
    const resolveTenant = (id: string) => postgres.tenants()[id];
    const { request, authors } = await start({}, { tenants: {}, resolveTenant });
    expect(await request('b', () => authors.findOneOrFail(1))).toMatchObject({ name: 'b' });
  });

  it('joins @Transactional with a flush, a nested transaction and a lock', async () => {
    const { request, transactional, em, names } = await start({}, { maxConnections: 1 });
    const work = async () => {
      em.create(Author, { id: 2, name: 'flushed' });
      await em.flush();
      await failureOf(em.transactional(() => em.insert(Author, { id: 3, name: 'x' }).then(fail)));
      await em.findOne(Author, 1, { lockMode: LockMode.PESSIMISTIC_WRITE });
      const compete = postgres.asAdmin('SELECT FROM a.author FOR UPDATE NOWAIT');
      await expect(compete).rejects.toMatchObject({ code: '55P03' });
    };
    await expect(request('a', () => transactional(() => work().then(fail)))).rejects.toThrow(
      'mind',
    );
    expect(await names('a')).toEqual(['a']);
    await request('a', () => transactional(work));
    expect(await names('a')).toEqual(['a', 'flushed']);
  });

  it('lets a hook use TenantDb under @Transactional, and refuses a lock outside', async () => {
    const { request, transactional, em, db } = await start({}, { maxConnections: 1 });
    const seen: unknown[] = [];
    const afterCreate = async () =>
      void seen.push(await db.one('SELECT count(*)::int FROM author'));
    em.getEventManager().registerSubscriber({ afterCreate });
    const add = () => em.persist(em.create(Author, { id: 2, name: 'new' })).flush();
    await request('a', () => transactional(add));
    expect(seen).toEqual([{ count: 2 }]);
    const lock = () => em.findOne(Author, 1, { lockMode: LockMode.PESSIMISTIC_WRITE });
    await expect(request('a', lock)).rejects.toThrow('transaction is required');
  });

  it("creates tables in the tenant's schema, and no database", async () => {
    const { as, orm, manager } = await start();
    await postgres.asOwner('CREATE SCHEMA fresh');
    manager.setTenantDsn('fresh', postgres.dsn, 'fresh');
    await as('fresh', () => orm.schema.createSchema());
    expect(await postgres.asAdmin('TABLE fresh.author')).toEqual([]);
    expect(await postgres.asAdmin("SELECT FROM pg_database WHERE datname = 'nest-keel'")).toEqual(
      [],
    );
  });

  it('refuses an EntityManager whose internals have moved', async () => {
    const { db } = await start();
    const entityManager: any = Object;
    expect(() => tenantMikroOrm(db, { entityManager })).toThrow('cannot run on @mikro-orm/core');
  });

  it('reads times and intervals as it does on a connection of its own', async () => {
    const settings = { TimeZone: 'Asia/Kathmandu' };
    const { a, b } = postgres.tenants();
    const utc = { forceUtcTimezone: true };
    const { as, em } = await start(utc, { tenants: { a: { ...a, settings }, b } });
    const moment = new Date('2024-03-10T02:30:00.123Z');
    const event = { id: 1, at: moment, local: moment, day: '2024-03-10', lasts: '1 day 02:00:00' };
    await as('a', () => em.fork().insert(Event, event));
    const read = await as('a', () => em.fork().findOneOrFail(Event, 1));
    expect(read).toMatchObject({ ...event, lasts: { days: 1, hours: 2 } });
    // Parsed by pg, `local` would be right only where the process runs in UTC.
    expect(await as('a', () => em.execute('SELECT local, lasts FROM event'))).toEqual([
      { local: '2024-03-10 02:30:00.123', lasts: '1 day 02:00:00' },
    ]);
  });

  it("refuses the schema tools that would drop other tenants' tables", async () => {
    const { as, orm, names } = await start();
    await expect(as('a', () => orm.schema.updateSchema())).rejects.toThrow('every schema');
    await expect(as('a', () => orm.schema.dropSchema())).rejects.toThrow('every schema');
    expect([await names('a'), await names('b')]).toEqual([['a'], ['b']]);
  });

  it('names each option that cannot work', async () => {
    const { db } = await start();
    expect(() => tenantMikroOrm(db, { host: 'x', schema: 'a' })).toThrow(/host.*schema/s);
  });

  describe('on a plain asPgPool()', () => {
    async function startBare() {
      const started = await start();
      const connect = async (connectionPool = started.db.asPgPool()) => {
        // Without a URL, a mistake here would send MikroORM to the default port.
        const options = { entities: ENTITIES, clientUrl: postgres.dsn, connect: false };
        const orm = await MikroORM.init(options);
        const client = knex({ client: 'pg', connectionPool, log: { warn: () => undefined } });
        Object.assign(orm.em.getConnection(), { client, connected: true });
        return orm;
      };
      return { ...started, connect, bare: await connect() };
    }

    it('works with a manager for each tenant, and keeps their cached results apart', async () => {
      const { as, bare, names } = await startBare();
      const read = () => bare.em.fork().findOneOrFail(Author, 1, { cache: 60_000 });
      for (const id of ['a', 'b', 'a']) expect((await as(id, read)).name).toBe(id);
      const add = (em) => void em.create(Author, { id: 2, name: 'new' });
      await as('b', () => bare.em.fork().transactional(add));
      expect([await names('a'), await names('b')]).toEqual([['a'], ['b', 'new']]);
    });

    it('refuses a manager or an entity to a second tenant', async () => {
      const { as, bare, names } = await startBare();
      const em = bare.em.fork();
      const author = await as('a', () => em.findOneOrFail(Author, 1));
      author.name = 'edited';
      const uses = [
        () => em.findOne(Author, 1),
        () => em.findAll(Author),
        () => em.flush(),
        () => em.transactional((inner) => inner.findOne(Author, 1)),
        () => author.books.load(),
        () => em.fork().persist(author).flush(),
      ];
      for (const use of uses) await expect(as<any>('b', use)).rejects.toThrow('tenantMikroOrm');
      await as('a', () => em.flush());
      expect([await names('a'), await names('b')]).toEqual([['edited'], ['b']]);
      em.clear();
      expect((await as('b', () => em.findOneOrFail(Author, 1))).name).toBe('b');
    });

    it("refuses a first statement that would save another tenant's entity", async () => {
      const { as, bare, names } = await startBare();
      const em = bare.em.fork();
      await as('a', () => em.create(Author, { id: 2, name: 'for a' }));
      await expect(as('b', () => em.flush())).rejects.toThrow('tenantMikroOrm');
      expect(await names('b')).toEqual(['b']);
    });

    it("serves any caller from one tenant's pool", async () => {
      const { as, connect, manager } = await startBare();
      const em = (await connect(manager.getTenantPool('b').asPgPool())).em.fork();
      for (const id of ['a', 'b']) {
        expect(await as(id, () => em.findAll(Author))).toMatchObject([{ name: 'b' }]);
      }
    });
  });
});
