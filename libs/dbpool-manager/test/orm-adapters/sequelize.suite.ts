import { AsyncLocalStorage } from 'node:async_hooks';
import { jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { InjectModel, SequelizeModule } from '@nestjs/sequelize';
import { TenantDb } from 'nest-keel/dbpool-manager';
import { tenantSequelize } from 'nest-keel/dbpool-manager/sequelize';
import { Sequelize as Plain, Transaction } from 'sequelize';
import { Column, DataType, Model, Sequelize, Table } from 'sequelize-typescript';
import { failureOf, untilAtRest } from '../support/database.js';
import { fail, LAYOUTS, useLayouts } from './layouts.js';

@Table({ tableName: 'author', timestamps: false })
class Author extends Model {}
Column({ type: DataType.INTEGER, primaryKey: true })(Author.prototype, 'id');
Column(DataType.TEXT)(Author.prototype, 'name');

@Injectable()
class Library {
  constructor(@InjectModel(Author) readonly authors: any) {}
}

describe('Sequelize', () => {
  const { postgres, ...layouts } = useLayouts();

  async function start(pools = {}) {
    const root = SequelizeModule.forRootAsync({
      inject: [TenantDb],
      useFactory: (db) =>
        tenantSequelize(db, { autoLoadModels: true, logging: false, retryAttempts: 0 }),
    });
    const imports = [root, SequelizeModule.forFeature([Author])];
    const started = await layouts.start({ imports, providers: [Library] }, pools);
    const { authors } = started.app.get(Library);
    return { ...started, authors, sequelize: started.app.get(Sequelize) };
  }

  it.each(LAYOUTS)('keeps concurrent tenants apart with %s', async (layout) => {
    const { as, authors, names, request, manager } = await start({ layout, maxConnections: 2 });
    const save = (id: string, n: number) =>
      as(id, () => authors.findOrCreate({ where: { id: n }, defaults: { name: `${id}${n}` } }));
    await Promise.all([1, 2, 3].flatMap((n) => [save('a', n), save('b', n)]));
    expect(await names('a')).toEqual(['a', 'a2', 'a3']);
    const first = async () => (await authors.findByPk(1)).name;
    const both = async () => [await first(), await as('a', first), await first()];
    expect(await request('b', both)).toEqual(['b', 'a', 'b']);
    await expect(first()).rejects.toThrow('no current tenant');
    await untilAtRest(manager);
  });

  it('starts while no server is known', async () => {
    const resolveTenant = (id: string) => postgres.tenants()[id];
    const { as, authors } = await start({ tenants: {}, resolveTenant });
    expect(await as('b', () => authors.findAll({ raw: true }))).toEqual([{ id: 1, name: 'b' }]);
  });

  it('prints nothing when its very first transaction is refused', async () => {
    const { as, sequelize, authors } = await start();
    const warn = jest.spyOn(console, 'warn').mockImplementation(() => undefined);
    try {
      const count = () => sequelize.transaction((transaction) => authors.count({ transaction }));
      await expect(as('nobody', count)).rejects.toMatchObject({
        parent: { code: 'unknown-tenant' },
      });
      expect(warn).not.toHaveBeenCalled();
    } finally {
      warn.mockRestore();
    }
  });

  it('fails to authenticate when the known server is down', async () => {
    const { manager, sequelize } = await start();
    await sequelize.authenticate();
    for (const id of ['a', 'b']) manager.setTenantDsn(id, 'postgres://app@127.0.0.1:1/app');
    await expect(sequelize.authenticate()).rejects.toMatchObject({
      parent: { code: 'unreachable' },
    });
  });

  it('joins @Transactional, where its own transaction is a savepoint', async () => {
    const { as, transactional, authors, sequelize, names } = await start({ maxConnections: 1 });
    const add = (id: number, transaction?) =>
      authors.create({ id, name: `n${id}` }, { transaction });
    const work = async () => {
      await add(2);
      await sequelize.transaction((own) => add(3, own));
      await failureOf(sequelize.transaction((own) => add(4, own).then(fail)));
    };
    await expect(as('a', () => transactional(() => work().then(fail)))).rejects.toThrow('mind');
    expect(await names('a')).toEqual(['a']);
    await as('a', () => transactional(work));
    expect(await names('a')).toEqual(['a', 'n2', 'n3']);
  });

  it('has more transactions open than its own pool would allow, each at its level', async () => {
    const { as, sequelize } = await start();
    const isolationLevel = Transaction.ISOLATION_LEVELS.SERIALIZABLE;
    const begin = () => as('a', () => sequelize.transaction({ isolationLevel }));
    for (const transaction of await Promise.all(Array.from({ length: 6 }, begin))) {
      const row = await sequelize.query('SHOW transaction_isolation', { transaction, plain: true });
      expect(row).toEqual({ transaction_isolation: 'serializable' });
      await transaction.commit();
    }
  });

  it.each(LAYOUTS)("parses each tenant's own types with %s", async (layout) => {
    const { as, db, sequelize } = await start({ layout });
    for (const id of ['a', 'b']) {
      // Made after Sequelize has started, and after its first query.
      await as(id, () => db.query(`CREATE TYPE late_${id} AS ENUM ('x')`));
      const sql = `INSERT INTO event (moods, at, day, span)
        VALUES ('{calm,busy}', '2024-03-10T02:30Z', '2024-03-10', '[1,5)')
        RETURNING moods, at, day, span, '{x}'::late_${id}[] AS late`;
      expect(await as(id, () => sequelize.query(sql, { plain: true }))).toEqual({
        moods: ['calm', 'busy'],
        at: new Date('2024-03-10T02:30Z'),
        day: '2024-03-10',
        span: [
          { value: 1, inclusive: true },
          { value: 5, inclusive: false },
        ],
        late: ['x'],
      });
    }
  });

  it('refuses to write or reload an instance as another tenant than its own', async () => {
    const { as, authors, sequelize, names } = await start();
    const books = sequelize.define(
      'book',
      { title: DataType.TEXT },
      { tableName: 'book', timestamps: false },
    );
    books.belongsTo(authors, { foreignKey: 'author_id', as: 'author' });
    const book: any = await as('b', () => books.findByPk(1, { include: 'author' }));
    const made = await as('b', () => authors.create({ id: 2, name: 'new' }));
    const uses = [
      () => book.destroy(),
      () => book.reload(),
      () => made.reload(),
      () => book.author.update({ name: 'x' }),
      () => made.increment('id'),
    ];
    for (const use of uses)
      await expect(as('a', use)).rejects.toMatchObject({ code: 'foreign-entity' });
    await as('b', () => book.author.save());
    expect((await as<any>('b', () => book.reload())).title).toBe('b');
    expect([await names('a'), await names('b')]).toEqual([['a'], ['x', 'new']]);
  });

  it('keeps a backslash as text, or refuses where the server would not', async () => {
    const { a, b } = postgres.tenants();
    const settings = { standard_conforming_strings: 'off' };
    const { as, authors } = await start({ tenants: { a, b: { ...b, settings } } });
    const name = "O\\'Brien\\";
    await as('a', () => authors.create({ id: 2, name }));
    expect(await as('a', () => authors.count({ where: { name } }))).toBe(1);
    await expect(as('b', () => authors.count({ where: { name } }))).rejects.toThrow('not safe');
  });

  it("does not let CLS carry a call into another tenant's transaction", async () => {
    const storage = new AsyncLocalStorage<Map<string, unknown>>();
    Plain.useCLS({
      run: (work) => storage.run(new Map(), work),
      bind: (work) => work,
      get: (key) => storage.getStore()?.get(key),
      set: (key, value) => storage.getStore()?.set(key, value),
    });
    try {
      const { as, authors, sequelize } = await start();
      const work = async () => {
        expect((await authors.findByPk(1)).name).toBe('a');
        await expect(as('b', () => authors.findByPk(1))).rejects.toThrow("another tenant's");
        expect((await as('b', () => authors.findByPk(1, { transaction: null }))).name).toBe('b');
      };
      await as('a', () => sequelize.transaction(work));
    } finally {
      Reflect.deleteProperty(Plain, '_cls');
    }
  });

  it('refuses sync() before it drops anything, and options that cannot work', async () => {
    const { as, db, sequelize, names } = await start();
    for (const force of [false, true]) {
      await expect(as('a', () => sequelize.sync({ force }))).rejects.toThrow('migrations');
    }
    expect(await names('a')).toEqual(['a']);
    const options = { host: 'x', define: { schema: 'a' }, synchronize: true, timezone: '+02:00' };
    expect(() => tenantSequelize(db, options)).toThrow(
      /host.*define.schema.*synchronize.*timezone/s,
    );
  });
});
