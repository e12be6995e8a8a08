import { ConfigError } from 'nest-keel';
import { tenantTypeOrm } from 'nest-keel/dbpool-manager/typeorm';
import { DataSource } from 'typeorm';
import { failureOf, untilAtRest } from '../support/database.js';
import { fail, LAYOUTS } from './layouts.js';
import { Author, useTypeOrm } from './typeorm-app.js';

describe('TypeORM', () => {
  const { postgres, start } = useTypeOrm();
  const LOCKED = { where: { id: 1 }, lock: { mode: 'pessimistic_write' as const } };

  it.each(LAYOUTS)('keeps concurrent tenants apart with %s', async (layout) => {
    const { as, authors, names, request, manager } = await start({}, { layout, maxConnections: 2 });
    const save = (id: string, n: number) =>
      as(id, () => authors.save({ id: n, name: `${id}${n}` }));
    await Promise.all([2, 3].flatMap((n) => [save('a', n), save('b', n)]));
    expect(await names('a')).toEqual(['a', 'a2', 'a3']);
    const first = async () => (await authors.findOneByOrFail({ id: 1 })).name;
    const both = async () => [await first(), await as('a', first), await first()];
    expect(await request('b', both)).toEqual(['b', 'a', 'b']);
    await untilAtRest(manager);
  });

  it('starts while no server is known', async () => {
    const resolveTenant = (id: string) => postgres.tenants()[id];
    const { as, authors } = await start({}, { tenants: {}, resolveTenant });
    expect(await as('b', () => authors.find())).toEqual([{ id: 1, name: 'b' }]);
  });

  it('runs on a named pool or a replica, where start-up options need no tenant', async () => {
    await postgres.asOwner('CREATE SCHEMA reports');
    const pools = { reports: { dsn: postgres.dsn, schema: 'reports' } };
    const { as, db, manager } = await start({}, { pools });
    const connect = (options) => new DataSource(options).initialize();
    const entities = [Author];
    await connect(tenantTypeOrm(manager.getNamedPool('reports'), { entities, synchronize: true }));
    expect(await postgres.asAdmin('TABLE reports.author')).toEqual([]);
    const replica = await connect(tenantTypeOrm(db.replica(), { entities }));
    expect(await as('b', () => replica.manager.find(Author))).toEqual([{ id: 1, name: 'b' }]);
  });

  it('names each option that cannot work, and shows no value', async () => {
    const { db } = await start();
    const options = { url: 'postgres://u:secret@127.0.0.1:1/x', schema: 'a', synchronize: true };
    expect(() => tenantTypeOrm(db, options)).toThrow(ConfigError);
    expect(() => tenantTypeOrm(db, options)).toThrow(/^(?!.*secret).*url.*schema.*synchronize/s);
    expect(() => tenantTypeOrm(undefined as any, {})).toThrow('inject: [TenantDb]');
  });

  describe('under @Transactional', () => {
    it('holds a pessimistic lock until the commit, and refuses one outside', async () => {
      const { as, transactional, authors } = await start();
      const compete = () => postgres.asAdmin('SELECT FROM b.author FOR UPDATE NOWAIT');
      await as('b', () =>
        transactional(async () => {
          expect(await authors.findOne(LOCKED)).toEqual({ id: 1, name: 'b' });
          await expect(compete()).rejects.toMatchObject({ code: '55P03' });
          await expect(as('a', () => authors.findOne(LOCKED))).rejects.toThrow(
            'transaction is req',
          );
        }),
      );
      await compete();
    });

    it.each(['save', 'transaction'])("runs a subscriber's repository within %s", async (way) => {
      const { as, transactional, authors, books, source } = await start({}, { maxConnections: 1 });
      source.subscribers.push({
        listenTo: () => Author,
        afterInsert: ({ entity }) => books.save({ id: entity.id, title: entity.name }),
      });
      const author = { id: 2, name: 'new' };
      const save = () =>
        way === 'save' ? authors.save(author) : source.transaction((em) => em.save(Author, author));
      const counts = () => as('a', async () => [await authors.count(), await books.count()]);
      await expect(as('a', () => transactional(() => save().then(fail)))).rejects.toThrow('mind');
      expect(await counts()).toEqual([1, 1]);
      await as('a', () => transactional(save));
      expect(await counts()).toEqual([2, 2]);
    });

    it('undoes only the part of a failed transaction(), also beside another', async () => {
      const { as, transactional, authors, source, names } = await start();
      const add = (id: number) => authors.insert({ id, name: `n${id}` });
      await as('a', () =>
        transactional(async () => {
          await Promise.allSettled([
            source.transaction(() => add(2).then(() => add(1))),
            source.transaction(async (em) => {
              await add(3);
              await failureOf(em.transaction(() => add(4).then(fail)));
            }),
          ]);
          await expect(source.transaction('SERIALIZABLE', () => add(5))).rejects.toThrow(
            'cannot be serializable inside',
          );
        }),
      );
      expect(await names('a')).toEqual(['a', 'n3']);
    });

    it('lets a query runner end its own transaction, and never ours', async () => {
      const { as, transactional, source, names } = await start();
      await as('a', () =>
        transactional(async () => {
          const runner = source.createQueryRunner();
          await runner.manager.insert(Author, { id: 2, name: 'kept' });
          await expect(runner.rollbackTransaction()).rejects.toThrow('not started');
          await runner.startTransaction();
          await runner.manager.insert(Author, { id: 3, name: 'undone' });
          await runner.rollbackTransaction();
          expect(runner.isTransactionActive).toBe(false);
          await runner.release();
        }),
      );
      expect(await names('a')).toEqual(['a', 'kept']);
    });
  });

  it("streams the tenant's rows", async () => {
    const { as, authors, manager } = await start();
    const read = async () => (await authors.createQueryBuilder('x').stream()).toArray();
    expect(await as('b', read)).toEqual([{ x_id: 1, x_name: 'b' }]);
    await untilAtRest(manager);
  });
});
