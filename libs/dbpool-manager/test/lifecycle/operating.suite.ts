import { join } from 'node:path';
import { eventually } from '@keel/testing';
import { BLOCKED, changed } from '../support/database.js';
import { startPgBouncer } from '../support/pgbouncer.js';
import { useMigrating } from './fixtures/migrating.js';
import { NOTES_FILE, writeFiles } from './fixtures/migration-folders.js';
import { startProjects } from './fixtures/projects.js';
import { rows } from './fixtures/rows.js';

describe('operating migrations', () => {
  const { postgres, startWith, folderOf, has } = useMigrating('CREATE ROLE web ROLE app');
  const inSchemas = (ids: string, dsn = postgres.dsn) =>
    Object.fromEntries(ids.split('').map((id) => [id, { dsn, schema: id }]));
  const errors = (results) => results.flatMap(({ error }) => error ?? []);

  it('migrates each project behind one host, where the user decides the database', async () => {
    await postgres.asAdmin('CREATE DATABASE second OWNER app');
    await using pooler = await startProjects(postgres.dsn);
    const tenants = Object.fromEntries(
      ['app', 'second'].map((name) => [name, { dsn: pooler.dsnOf(name), schema: 'shop' }]),
    );
    const { admin, module } = await startWith(NOTES_FILE, { tenants });
    expect(errors(await admin.migrateAll())).toEqual([]);
    expect(await rows(changed(postgres.dsn, { pathname: 'second' }), 'TABLE shop.notes')).toEqual(
      [],
    );
    expect(await has('shop.notes')).toBe(true);
    await module.close();
  });

  it.each([
    'CREATE EXTENSION IF NOT EXISTS citext SCHEMA public',
    'CREATE OR REPLACE FUNCTION public.one() RETURNS int RETURN 1',
  ])('lets tenants that race all succeed: %s', async (sql) => {
    const { admin } = await startWith(
      { '1.sql': `${sql}; ${BLOCKED}` },
      { tenants: inSchemas('abcd') },
    );
    const unblock = await postgres.blocking();
    const running = admin.migrateAll();
    await eventually(async () =>
      expect(await postgres.backends("wait_event_type = 'Lock'")).toHaveLength(4),
    );
    await unblock();
    expect((await running).map(({ status }) => status)).toEqual(Array(4).fill('migrated'));
  });

  it('judges and retargets files behind PgBouncer', async () => {
    await using pooler = await startPgBouncer(postgres.dsn, 2);
    const { admin } = await startWith(
      {
        '1.sql': "SET search_path = ''; CREATE TABLE public.notes ()",
        '2.sql': 'CREATE SCHEMA more',
      },
      {
        tenants: inSchemas('abc', pooler.dsn),
        strict: true,
        migrations: { sourceSchema: 'public' },
      },
    );
    expect(await admin.migrateAll()).toMatchObject(
      Array(3).fill({ applied: ['1.sql'], error: { file: '2.sql' } }),
    );
  });

  it('runs procedures that commit, and transactions, in a file that has none', async () => {
    const { admin } = await startWith({
      ...NOTES_FILE,
      '2.sql': `-- keel:no-transaction
        DO $$ BEGIN INSERT INTO notes VALUES ('do'); COMMIT; END $$;
        BEGIN ISOLATION LEVEL SERIALIZABLE; INSERT INTO notes VALUES ('undone'); ROLLBACK AND CHAIN;
        INSERT INTO notes VALUES (current_setting('transaction_isolation')); COMMIT`,
    });
    await admin.migrate('a');
    expect(await postgres.notes('a')).toEqual(['do', 'serializable']);
  });

  describe('lockTimeout', () => {
    async function behindReader(migrations) {
      const app = await startWith(NOTES_FILE, { migrations });
      await app.admin.migrate('a');
      await writeFiles(app.dir, { '2.sql': 'ALTER TABLE notes ADD pinned boolean' });
      await postgres.asOwner('BEGIN; TABLE a.notes');
      return app;
    }
    afterEach(() => postgres.asOwner('ROLLBACK'));

    it('lets reads through while an ALTER waits, and tries again', async () => {
      const { admin, a } = await behindReader({ lockTimeout: '200ms', lockRetries: 100 });
      const running = admin.migrate('a');
      await eventually(async () =>
        expect(await postgres.backends("wait_event = 'relation'")).toHaveLength(1),
      );
      expect(await a.many('TABLE notes')).toEqual([]);
      await postgres.asOwner('ROLLBACK');
      expect(await running).toMatchObject({ applied: ['2.sql'] });
    });

    it('gives up after lockRetries', async () => {
      const { admin } = await behindReader({ lockTimeout: 20, lockRetries: 1 });
      await expect(admin.migrate('a')).rejects.toThrow(/^2\.sql.*lock timeout.*lockRetries/);
    });
  });

  describe('shared', () => {
    const PLANS = {
      '1.sql': 'CREATE TABLE plans (id int PRIMARY KEY); INSERT INTO plans VALUES (1)',
    };
    const ORGS = { '1.sql': 'CREATE TABLE public.orgs (plan int REFERENCES public.plans)' };

    it('runs once in a database, before the tenants, on any number of instances', async () => {
      const dir = await folderOf({ ...ORGS, 'shared/V1__plans.sql': PLANS['1.sql'] });
      const options = {
        tenants: inSchemas('abcd'),
        strict: true,
        migrations: { shared: join(dir, 'shared'), sourceSchema: 'public' },
      };
      const apps = await Promise.all([startWith(dir, options), startWith(dir, options)]);
      expect(await apps[0].admin.status('a')).toMatchObject({ pendingShared: ['V1__plans.sql'] });
      const results = (await Promise.all(apps.map(({ admin }) => admin.migrateAll()))).flat();
      expect(errors(results)).toEqual([]);
      expect(results.filter(({ appliedShared }) => appliedShared)).toHaveLength(4);
      await apps[0].b.query('INSERT INTO orgs VALUES (1)');
      expect([await has('b.orgs'), await has('orgs'), await has('b.plans')]).toEqual([
        true,
        false,
        false,
      ]);
    });

    it("fails the database's tenants when it fails, and has a baseline of its own", async () => {
      await postgres.asOwner("CREATE TABLE pgmigrations AS SELECT '1_plans' AS name");
      const { admin } = await startWith(NOTES_FILE, {
        migrations: { shared: await folderOf(PLANS) },
      });
      expect(errors(await admin.migrateAll())).toMatchObject(
        Array(2).fill({ code: 'needs-baseline' }),
      );
      expect(await admin.baseline('a', 'none', { shared: true })).toEqual([]);
      expect(await admin.onboard('c', inSchemas('c').c!, { baselineShared: 1 })).not.toHaveProperty(
        'appliedShared',
      );
      expect(await has('plans')).toBe(false);
    });
  });

  it('says in status and in a dry run what each tenant has and lacks, and changes nothing', async () => {
    await (await startWith({ ...NOTES_FILE, '9.sql': 'SELECT 9' })).admin.migrate('a');
    const gone = { dsn: changed(postgres.dsn, { pathname: '/gone' }) };
    const tenants = { ...postgres.tenants(), gone };
    const { admin } = await startWith({ ...NOTES_FILE, '2.sql': 'SELECT' }, { tenants });
    for (const results of [await admin.migrateAll({ dryRun: true }), await admin.status()]) {
      expect(results).toMatchObject([
        {
          tenantId: 'a',
          status: 'pending',
          applied: ['001_notes.sql'],
          pending: ['2.sql'],
          unknown: ['9.sql'],
        },
        { tenantId: 'b', status: 'pending', applied: [], pending: ['001_notes.sql', '2.sql'] },
        { tenantId: 'gone', status: 'failed', error: expect.any(Error) },
      ]);
    }
    expect(await postgres.asAdmin("SELECT FROM pg_namespace WHERE nspname = 'b'")).toEqual([]);
  });

  describe('onboard', () => {
    const asWeb = (schema: string) => ({ dsn: postgres.dsn, schema, settings: { role: 'web' } });
    const FILES = { '1.sql': 'CREATE TABLE notes (id serial, body text)' };

    it('creates the database only when asked, whatever its name and however many ask', async () => {
      const catalog = { dsn: postgres.dsn, servers: { eu: postgres.dsn } };
      const { admin, a, b } = await startWith(NOTES_FILE, { tenants: {}, catalog });
      const target = { server: 'eu', database: 'Acme "1"; --' };
      await expect(admin.onboard('a', target)).rejects.toThrow('does not exist');
      await Promise.all([1, 2].map(() => admin.onboard('a', target, { createDatabase: true })));
      expect(await a.one('SELECT current_database(), count(*) FROM notes')).toEqual({
        current_database: target.database,
        count: '0',
      });
      const dsn = changed(postgres.dsn, { pathname: 'by_dsn' });
      await admin.onboard('b', { dsn, settings: { role: 'web' } }, { createDatabase: true });
      await b.query("INSERT INTO notes VALUES ('x')");
    });

    it('says what a role lacks to create a database', async () => {
      await postgres.asAdmin("CREATE ROLE plain LOGIN PASSWORD 'plain'");
      const dsn = changed(postgres.dsn, { username: 'plain', password: 'plain', pathname: 'no' });
      const { admin } = await startWith(NOTES_FILE, { tenants: {} });
      await expect(admin.onboard('a', { dsn }, { createDatabase: true })).rejects.toThrow(
        'CREATEDB',
      );
    });

    it('seeds once, as the tenant, and keeps nothing of a seed that fails', async () => {
      const { admin, ids } = await startWith(FILES, { tenants: {}, maxConnections: 1 });
      const seed = (db) =>
        db.query(
          "INSERT INTO notes (body) VALUES (current_user || current_setting('app.current_tenant'))",
        );
      const failing = (db) => seed(db).then(() => Promise.reject(new Error('No mail')));
      await expect(admin.onboard('a', asWeb('a'), { seed: failing })).rejects.toThrow('No mail');
      expect(ids()).toEqual([]);
      await Promise.all([1, 2].map(() => admin.onboard('a', asWeb('a'), { seed })));
      expect(await postgres.notes('a')).toEqual(['weba']);
    });

    it("grants a role its tables and those of later files, and not the ledger or another's", async () => {
      const { admin, a, dir } = await startWith(FILES, { tenants: { b: postgres.tenants().b } });
      await admin.onboard('a', asWeb('a'));
      await writeFiles(dir, { '2.sql': 'CREATE TABLE later (id serial)' });
      await admin.migrateAll();
      await a.query('INSERT INTO notes DEFAULT VALUES; INSERT INTO later DEFAULT VALUES');
      for (const sql of ['DELETE FROM keel_migrations', 'TABLE b.notes', 'CREATE TABLE t ()']) {
        await expect(a.query(sql)).rejects.toThrow('permission denied');
      }
    });

    it('adds nothing to the rights that the files give a role', async () => {
      const { admin, a } = await startWith(
        { ...FILES, '2.sql': 'GRANT SELECT ON notes TO web' },
        { tenants: {} },
      );
      await admin.onboard('a', asWeb('a'));
      expect(await a.many('TABLE notes')).toEqual([]);
      await expect(a.query('DELETE FROM notes')).rejects.toThrow('permission denied');
    });
  });
});
