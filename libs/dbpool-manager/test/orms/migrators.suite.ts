import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { drizzle } from 'drizzle-orm/node-postgres';
import { migrate } from 'drizzle-orm/node-postgres/migrator';
import knex from 'knex';
import { Kysely, Migrator, PostgresDialect, sql } from 'kysely';
import type { Pool } from 'pg';
import { useFolders } from '../lifecycle/fixtures/migration-folders.js';
import { changed, failureOf, untilAtRest, usePostgres } from '../support/database.js';
import { useTenantApps } from './fixtures/tenant-app.js';

describe("an ORM's own migrator", () => {
  const postgres = usePostgres();
  const startApp = useTenantApps();
  const folderOf = useFolders();

  /** Each has one migration for each of `tables`, and keeps its ledger in `schema`. */
  type Migrate = (pool: Pool, schema?: string, tables?: string[]) => Promise<unknown>;
  const creating = (table: string) => `CREATE TABLE ${table} (id int)`;

  const withDrizzle: Migrate = async (pool, migrationsSchema, tables = ['made']) => {
    const entries = tables.map((tag, index) => ({ tag, when: index + 1 }));
    const files = Object.fromEntries(tables.map((table) => [`${table}.sql`, creating(table)]));
    const migrationsFolder = await folderOf(files);
    await mkdir(join(migrationsFolder, 'meta'));
    await writeFile(join(migrationsFolder, 'meta/_journal.json'), JSON.stringify({ entries }));
    await migrate(drizzle(pool), { migrationsFolder, migrationsSchema });
  };

  const withKysely: Migrate = async (pool, migrationTableSchema, tables = ['made']) => {
    const db = new Kysely({ dialect: new PostgresDialect({ pool }) });
    const up = (table: string) => (on) => sql.raw(creating(table)).execute(on) as Promise<any>;
    const migrations = Object.fromEntries(tables.map((table) => [table, { up: up(table) }]));
    const provider = { getMigrations: () => Promise.resolve(migrations) };
    const { error } = await new Migrator({ db, provider, migrationTableSchema }).migrateToLatest();
    if (error) throw error;
  };

  const withKnex: Migrate = (connectionPool, schemaName, tables = ['made']) =>
    knex({ client: 'pg', connectionPool, log: { warn: () => undefined } }).migrate.latest({
      schemaName,
      migrationSource: {
        getMigrations: () => Promise.resolve(tables),
        getMigrationName: String,
        getMigration: (table: string) =>
          Promise.resolve({ up: (on) => on.raw(creating(table)), down: (on) => on.raw('') }),
      },
    });

  const schemasWith = async (table: string) => {
    const sql = 'SELECT schemaname FROM pg_tables WHERE tablename = $1 ORDER BY 1';
    return (await postgres.asAdmin(sql, [table])).map(({ schemaname }) => schemaname);
  };

  const expectRefusal = async (running: Promise<unknown>) =>
    expect(inspect(await failureOf(running))).toContain('TenantAdmin.migrateAll()');

  async function start(tenants: object = postgres.tenants()) {
    const app = await startApp({ tenants, pools: { main: { dsn: postgres.dsn, schema: 'a' } } });
    return { ...app, pool: app.db.asPgPool() };
  }

  beforeEach(() =>
    postgres.asOwner(`DROP SCHEMA IF EXISTS a, b, tools, ledger, drizzle, public CASCADE;
      CREATE SCHEMA a; CREATE SCHEMA b; CREATE SCHEMA ledger; CREATE SCHEMA public`),
  );

  describe.each(Object.entries({ Drizzle: withDrizzle, Kysely: withKysely, Knex: withKnex }))(
    '%s',
    (name, run) => {
      it("migrates each tenant, again and again, with the ledger in the tenant's schema", async () => {
        const { as, pool, manager } = await start();
        for (const tables of [['made'], ['made'], ['made', 'more']]) {
          for (const id of ['a', 'b']) await as(id, () => run(pool, id, tables));
        }
        for (const table of ['made', 'more']) expect(await schemasWith(table)).toEqual(['a', 'b']);
        await untilAtRest(manager);
      });

      it('refuses one ledger for tenants with a schema each, before any migration', async () => {
        const { as, pool, b, manager } = await start();
        await expectRefusal(as('a', () => run(pool, 'ledger')));
        await expectRefusal(run(b.asPgPool(), 'ledger'));
        expect(await schemasWith('made')).toEqual([]);
        await untilAtRest(manager);
      });

      it('refuses a tenant in public the ledger that another has filled', async () => {
        await postgres.asOwner('DROP SCHEMA a');
        const { as, pool } = await start({ ...postgres.tenants(), a: { dsn: postgres.dsn } });
        await as('b', () => run(pool, 'ledger'));
        await expectRefusal(as('a', () => run(pool, 'ledger')));
      });

      it.each(['public', 'a'])('takes one ledger for tenants that share %s', async (schema) => {
        if (schema === 'a') await postgres.asOwner('DROP SCHEMA b');
        const target = { dsn: postgres.dsn, schema };
        const { as, pool } = await start({ a: target, b: target });
        for (const id of ['a', 'b']) await as(id, () => run(pool, 'ledger'));
        expect(await schemasWith('made')).toEqual([schema]);
      });

      it('takes one ledger for shared tables beside schemas that hold other things', async () => {
        await postgres.asOwner(`CREATE TABLE b.audit (); CREATE SCHEMA tools;
          CREATE FUNCTION tools.one() RETURNS int RETURN 1`);
        const target = { dsn: postgres.dsn, schema: 'a' };
        const { as, pool } = await start({ a: target, b: target });
        for (const id of ['a', 'b']) await as(id, () => run(pool, 'ledger'));
        expect(await schemasWith('made')).toEqual(['a']);
      });

      it('refuses one ledger for schemas that have the same tables', async () => {
        await postgres.asOwner('CREATE TABLE a.notes (); CREATE TABLE b.notes ()');
        const { as, pool } = await start();
        await expectRefusal(as('a', () => run(pool, 'ledger')));
      });

      it('works as it comes for tenants with a database each', async () => {
        const database = `of_${name.toLowerCase()}`;
        await postgres.asAdmin(`CREATE DATABASE ${database} OWNER app`);
        const b = { dsn: changed(postgres.dsn, { pathname: database }) };
        const { as, pool, db } = await start({ a: { dsn: postgres.dsn }, b });
        for (const id of ['a', 'b', 'a']) {
          await as(id, () => run(pool));
          expect(await as(id, () => db.many('TABLE made'))).toEqual([]);
        }
      });

      it('is left alone on a named pool', async () => {
        await run((await start()).manager.getNamedPool('main').asPgPool(), 'ledger');
        expect(await schemasWith('made')).toEqual(['a']);
      });
    },
  );

  describe('as it comes, for tenants with a schema each', () => {
    it("Drizzle's is refused", async () => {
      const { as, pool } = await start();
      for (const id of ['a', 'b']) await expectRefusal(as(id, () => withDrizzle(pool)));
    });

    it("Kysely's is refused once it has seen another tenant's ledger", async () => {
      const { as, pool } = await start();
      await as('a', () => withKysely(pool));
      await expectRefusal(as('b', () => withKysely(pool)));
    });

    it("Knex's migrates each", async () => {
      const { as, pool } = await start();
      for (const id of ['a', 'b']) await as(id, () => withKnex(pool));
      expect(await schemasWith('made')).toEqual(['a', 'b']);
    });
  });
});
