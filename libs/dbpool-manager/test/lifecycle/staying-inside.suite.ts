import { MigrationError } from 'nest-keel/dbpool-manager';
import { BLOCKED, failureOf } from '../support/database.js';
import { useMigrating } from './fixtures/migrating.js';
import { NOTES_FILE, writeFiles } from './fixtures/migration-folders.js';

describe('staying inside', () => {
  const { postgres, startWith, has } = useMigrating();
  const NO_TRANSACTION = '-- keel:no-transaction\n';
  const OTHERS = `CREATE TABLE users (id int PRIMARY KEY, name text CONSTRAINT named CHECK (name <> ''));
    CREATE INDEX by_name ON users (name); CREATE TYPE mood AS ENUM ('ok'); CREATE SEQUENCE ids;
    CREATE FUNCTION one() RETURNS int RETURN 1; INSERT INTO users VALUES (1, 'x');
    CREATE SCHEMA far; CREATE TABLE far.log (id int); CREATE FUNCTION far.two() RETURNS int RETURN 2`;

  /** One app tries each text as its second file. */
  async function trying(options = {}) {
    await postgres.asOwner(OTHERS);
    const app = await startWith(NOTES_FILE, options);
    await app.admin.migrate('a');
    return async (sql: string) => {
      await writeFiles(app.dir, { '2.sql': sql });
      const error = await failureOf(app.admin.migrate('a')).catch(() => new Error(`Ran: ${sql}`));
      expect(error).toBeInstanceOf(MigrationError);
      return error.message;
    };
  }

  it('refuses what nobody can have meant, and rolls it back', async () => {
    const refusalOf = await trying();
    for (const [sql, message] of [
      ['DROP TABLE IF EXISTS users', 'drops the table public.users, because "users" has no schema'],
      ['DROP TABLE notes, users', 'drops the table public.users'],
      ['ALTER TABLE users DROP CONSTRAINT named', 'changes the table public.users'],
      ['ALTER TABLE users RENAME TO people', 'changes the table public.users'],
      ['ALTER TABLE users SET SCHEMA a', 'the table public.users'],
      ['CREATE INDEX ON users (id)', 'changes the table public.users'],
      ['GRANT SELECT ON users TO PUBLIC', 'changes the table public.users'],
      ['TRUNCATE users', 'changes the table public.users'],
      ['DELETE FROM users', 'writes to the table public.users'],
      ['DROP INDEX by_name', 'drops the index public.by_name'],
      ["ALTER TYPE mood ADD VALUE 'bad'", 'changes the type public.mood'],
      ['ALTER FUNCTION one() COST 5', 'changes the function public.one'],
      ['DROP FUNCTION one', 'drops the function public.one'],
      ["COMMENT ON TABLE public.users IS 'x'; ALTER TABLE users ADD x int", 'has no schema'],
      [
        "DO $$ BEGIN EXECUTE format('ALTER TABLE %I ADD x int', 'users'); EXCEPTION WHEN division_by_zero THEN END $$",
        'changes the table public.users',
      ],
      [`${NO_TRANSACTION}DROP TABLE users`, 'drops the table public.users'],
      [`${NO_TRANSACTION}BEGIN; DROP TABLE users; COMMIT`, 'drops the table public.users'],
      [`${NO_TRANSACTION}DO $$ BEGIN COMMIT; DROP TABLE users; END $$`, 'the table public.users'],
      ['DROP INDEX CONCURRENTLY by_name', 'drops the index public.by_name'],
      ['CREATE INDEX CONCURRENTLY more ON users (id)', 'changes the table public.users'],
      [
        'CREATE TABLE users (id int); CREATE TABLE posts (author int REFERENCES public.users)',
        'the key posts_author_fkey of posts points at public.users',
      ],
      ["SELECT set_config('search_path', '', false)", 'clears the search path'],
    ]) {
      expect([sql, await refusalOf(sql!)]).toEqual([sql, expect.stringContaining(message!)]);
    }
    expect(await postgres.asAdmin('TABLE users')).toEqual([{ id: 1, name: 'x' }]);
    expect([await has('by_name'), await has('more'), await has('a.posts')]).toEqual([
      true,
      false,
      false,
    ]);
  });

  it('refuses any other change outside under strict', async () => {
    const refusalOf = await trying({ strict: true });
    for (const [sql, message] of [
      ['CREATE TABLE public.more ()', 'creates the table public.more'],
      ['CREATE TABLE IF NOT EXISTS public.users ()', 'creates the table public.users'],
      ['ALTER TABLE notes SET SCHEMA far; CREATE TABLE t ()', 'creates the table far.notes'],
      ["CREATE TYPE public.size AS ENUM ('s')", 'creates the type public.size'],
      ['CREATE OR REPLACE FUNCTION far.two() RETURNS int RETURN 3', 'changes the function far.two'],
      ["DO $$ BEGIN EXECUTE 'DROP TABLE f' || 'ar.log'; END $$", 'drops the table far.log'],
      ["DO $$ BEGIN EXECUTE 'ALTER FUNCTION f' || 'ar.two COST 5'; END $$", 'function far.two'],
      ['INSERT INTO far.log VALUES (1)', 'writes to the table far.log'],
      [
        'CREATE TABLE t (u int REFERENCES users); ALTER TABLE public.users DROP CONSTRAINT named',
        'changes the table public.users',
      ],
      ['INSERT INTO users VALUES (2)', 'strict is on. It writes to the table public.users'],
      ['CREATE SCHEMA more', 'creates the schema more'],
      ['CREATE ROLE more', "changes the database's roles"],
    ]) {
      expect([sql, await refusalOf(sql!)]).toEqual([sql, expect.stringContaining(message!)]);
    }
  });

  it('lets extensions, keys to shared tables and reading pass under strict', async () => {
    await postgres.asOwner(OTHERS);
    const { admin } = await startWith(
      {
        '1.sql': `CREATE EXTENSION IF NOT EXISTS citext SCHEMA public;
          CREATE TABLE t (id int DEFAULT nextval('ids'), u int REFERENCES users, m mood, c citext);
          INSERT INTO t (u) SELECT one() FROM public.users; CREATE TEMP TABLE scratch (id int);
          CREATE TABLE IF NOT EXISTS log (); CREATE VIEW names AS SELECT name FROM users`,
        '2.sql': 'ALTER TABLE t ALTER u TYPE bigint; CREATE INDEX by_name ON t (c)',
        '3.sql': 'DROP INDEX by_name; DROP TABLE t',
      },
      { strict: true },
    );
    expect((await admin.migrateAll()).map(({ error }) => error)).toEqual([undefined, undefined]);
  });

  it.each(['', 'CREATE TABLE notes ()'])(
    'refuses files that give every tenant one table (%#)',
    async (before) => {
      await postgres.asOwner(before);
      const files = {
        '1.sql': 'CREATE TABLE IF NOT EXISTS "public"."notes" ()',
        '2.sql': 'SELECT',
      };
      const { admin } = await startWith(files);
      await expect(admin.migrate('a')).rejects.toThrow(
        /^1\.sql: refused.*creates the table public\.notes.*sourceSchema to "public"/,
      );
      expect([await has('notes'), await has('a.keel_migrations')]).toEqual([before !== '', false]);
    },
  );

  it('warns once of a shared table that a later file gives the tenant company for', async () => {
    const files = { '0.sql': 'CREATE TABLE IF NOT EXISTS public.plans (id int)', ...NOTES_FILE };
    const { admin, warnings } = await startWith(files);
    expect((await admin.migrateAll()).map(({ applied }) => applied)).toEqual([
      Object.keys(files),
      Object.keys(files),
    ]);
    expect(warnings()).toEqual([
      expect.stringMatching(
        /^0\.sql: It creates the table public\.plans.*migration-outside-schema/,
      ),
    ]);
  });

  it('runs a file that says it means it, and takes that line in one that has run', async () => {
    const files = { '1.sql': 'CREATE TABLE IF NOT EXISTS plans (id int); DELETE FROM plans' };
    const { admin, dir } = await startWith(files, { strict: true });
    await admin.migrate('a');
    await writeFiles(dir, {
      '1.sql': `-- keel:outside-schema\n${files['1.sql']}`,
      '2.sql':
        '-- keel:outside-schema\nCREATE TABLE all_of_us (); ALTER TABLE all_of_us SET SCHEMA public',
    });
    expect((await admin.migrate('a')).applied).toEqual(['2.sql']);
  });

  it('does not hold against a file what others do meanwhile', async () => {
    await postgres.asOwner(OTHERS);
    const files = {
      '1.sql': `CREATE TABLE t (u int REFERENCES users); ${BLOCKED}; DO $$ BEGIN EXECUTE 'SELECT'; END $$`,
    };
    const { admin } = await startWith(files, { strict: true });
    const unblock = await postgres.blocking();
    const running = admin.migrate('a');
    await postgres.untilBlocked(1);
    await postgres.asOwner(`CREATE TABLE more (); DROP TABLE far.log; ALTER TYPE mood ADD VALUE 'bad';
      CREATE SCHEMA more; CREATE OR REPLACE FUNCTION far.two() RETURNS int RETURN 3`);
    await postgres.asOwner('BEGIN; DROP FUNCTION one; CREATE ROLE more');
    await unblock();
    const result = await running.finally(() => postgres.asOwner('ROLLBACK'));
    expect(result).toMatchObject({ status: 'migrated' });
  });

  it('lets a tenant that has the whole database run a dump of it', async () => {
    const dump = `SELECT set_config('search_path', '', false);
      CREATE SCHEMA audit; CREATE TABLE audit.log (); CREATE TABLE public.notes ()`;
    const tenants = { a: { dsn: postgres.dsn } };
    const { admin } = await startWith({ '1.sql': dump }, { tenants, strict: true });
    expect(await admin.migrate('a')).toMatchObject({ status: 'migrated' });
  });
});
