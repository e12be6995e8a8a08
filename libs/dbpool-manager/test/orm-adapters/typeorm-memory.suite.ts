import { freePort, systemProgram, TestProcess } from '@keel/testing';
import { tenantTypeOrm } from 'nest-keel/dbpool-manager/typeorm';
import { DataSource, EntitySchema, Table, TableColumn, type QueryRunner } from 'typeorm';
import { LAYOUTS } from './layouts.js';
import { Author, byHand, useTypeOrm } from './typeorm-app.js';

describe('TypeORM remembers by tenant', () => {
  const { postgres, start } = useTypeOrm();
  let redis: TestProcess;
  let port: number;

  beforeAll(async () => {
    port = await freePort();
    const settings = ['--port', String(port), '--bind', '127.0.0.1', '--save', ''];
    redis = new TestProcess(systemProgram('redis-server'), settings);
    await redis.printed(/Ready to accept/);
  });
  afterAll(() => redis.stop());

  class Shelves1700000000000 {
    async up(runner: QueryRunner) {
      const columns = [{ name: 'kind', type: 'enum', enum: ['oak', 'pine'] }];
      await runner.createTable(new Table({ name: 'shelf', columns }));
      await runner.addColumn('shelf', new TableColumn({ name: 'width', type: 'int' }));
    }

    down(runner: QueryRunner) {
      return runner.dropTable('shelf');
    }
  }

  describe.each(Object.entries({ tenantTypeOrm, 'driver: { Pool }': byHand }))('%s', (_, setUp) => {
    it.each(['Redis', 'a shared table'])('caches results in %s', async (store) => {
      const inRedis = { type: 'ioredis', options: { host: '127.0.0.1', port } };
      const cache = store === 'Redis' ? inRedis : true;
      const { as, authors, db, source } = await start(
        { cache },
        { setUp, layout: 'shared tables' },
      );
      await as('a', () => source.queryResultCache!.synchronize());
      await as('a', () => source.queryResultCache!.clear());
      const read = (id: string, cache: any) =>
        as(id, async () => (await authors.find({ cache }))[0]!.name);
      const named = { id: 'authors', milliseconds: 60_000 };
      for (const way of [60_000, named]) {
        expect([await read('a', way), await read('b', way)]).toEqual(['a', 'b']);
      }
      for (const id of ['a', 'b']) await as(id, () => db.query("UPDATE author SET name = 'new'"));
      await as('a', () => source.queryResultCache!.remove(['authors']));
      expect([await read('a', named), await read('b', named)]).toEqual(['new', 'b']);
      await expect(authors.find({ cache: named })).rejects.toThrow('no current tenant');

      // The manager of a's transaction reads a's rows, whoever calls it.
      const other = { id: 'other', milliseconds: 60_000 };
      await as('a', () => db.query("UPDATE author SET name = 'secret'"));
      await as('a', () =>
        source.transaction((em) => as('b', () => em.find(Author, { cache: other }))),
      );
      expect(await read('b', other)).toBe('new');
    });

    it.each(LAYOUTS)('runs migration classes again and again, with %s', async (layout) => {
      const { as, db, source } = await start(
        { migrations: [Shelves1700000000000] },
        { setUp, layout },
      );
      const migrate = async (id: string) => (await as(id, () => source.runMigrations())).length;
      const ran = [await migrate('a'), await migrate('b'), await migrate('a'), await migrate('b')];
      expect(ran).toEqual([1, layout === 'shared tables' ? 0 : 1, 0, 0]);
      await as('b', () => db.query("INSERT INTO shelf VALUES ('oak', 1)"));
      await as('a', () => source.undoLastMigration());
      await expect(as('a', () => db.query('TABLE shelf'))).rejects.toThrow('does not exist');
      if (layout === 'shared tables') return;
      expect(await as('b', () => db.many('TABLE shelf'))).toEqual([{ kind: 'oak', width: 1 }]);
      await as('b', () => source.undoLastMigration());
    });

    it("loads a lazy relation only as its entity's tenant", async () => {
      const { as, db } = await start();
      const author = {
        type: 'many-to-one',
        target: 'author',
        lazy: true,
        joinColumn: { name: 'author_id' },
      } as const;
      const columns = { id: { type: 'int', primary: true } } as const;
      const Named = new EntitySchema<any>({
        name: 'author',
        columns: { ...columns, name: { type: 'text' } },
      });
      const Lazy = new EntitySchema<any>({ name: 'book', columns, relations: { author } });
      const source = await new DataSource(setUp(db, { entities: [Lazy, Named] })).initialize();
      const book = await as('b', () => source.manager.findOneByOrFail(Lazy, { id: 1 }));
      await expect(as('a', () => book.author)).rejects.toMatchObject({ code: 'foreign-entity' });
      expect(await as('b', () => book.author)).toEqual({ id: 1, name: 'b' });
    });

    it('builds in the current schema, though it was initialised as another tenant', async () => {
      const { as, db, manager } = await start();
      const Tag = new EntitySchema<any>({
        name: 'tag',
        columns: { id: { type: 'int', primary: true }, tone: { type: 'enum', enum: ['x', 'y'] } },
      });
      const source = await as('a', () =>
        new DataSource(setUp(db, { entities: [Tag] })).initialize(),
      );
      for (let run = 0; run < 2; run++) {
        await Promise.all(['a', 'b'].map((id) => as(id, () => source.synchronize())));
      }
      const types = `SELECT table_schema, udt_schema FROM information_schema.columns
        WHERE column_name = 'tone' ORDER BY 1`;
      expect((await postgres.asAdmin(types)).map(Object.values).join(' ')).toBe('a,a b,b');
      await postgres.asOwner('DROP TABLE a.tag, b.tag; DROP TYPE a.tag_tone_enum, b.tag_tone_enum');

      await postgres.asOwner('CREATE SCHEMA IF NOT EXISTS "x.y"');
      manager.setTenantDsn('b', postgres.dsn, 'x.y');
      await expect(as('b', () => source.synchronize())).rejects.toThrow('cannot name the schema');
    });
  });

  it('leaves a DataSource with connections of its own as it is', async () => {
    await start({}, { setUp: byHand });
    const source = await new DataSource({ type: 'postgres', url: postgres.dsn }).initialize();
    await source.destroy();
    expect(source.driver.schema).toBe('public');
  });
});
