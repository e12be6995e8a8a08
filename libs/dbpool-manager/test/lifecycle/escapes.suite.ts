import { failureOf } from '../support/database.js';
import { useMigrating } from './fixtures/migrating.js';
import { NOTES_FILE, writeFiles } from './fixtures/migration-folders.js';

describe("ways out of the tenant's schema", () => {
  const { postgres, startWith, has } = useMigrating();
  const FROM_PUBLIC = { migrations: { sourceSchema: 'public' } };
  const routine = (body: string) =>
    `CREATE FUNCTION public.f() RETURNS void LANGUAGE plpgsql AS $$ BEGIN ${body}; END $$`;

  /** Tries each text as the second file, and expects its refusal. */
  async function expectRefusals(first: string, options: object, cases: string[][]) {
    const { admin, dir } = await startWith({ '1.sql': first }, { strict: true, ...options });
    await admin.migrate('a');
    for (const [sql, message] of cases) {
      await writeFiles(dir, { '2.sql': sql! });
      const error = await failureOf(admin.migrate('a')).catch(() => new Error('It ran.'));
      expect([sql, error.message]).toEqual([sql, expect.stringContaining(message!)]);
    }
  }

  describe('a string that names the source schema', () => {
    it('is refused under strict', async () => {
      const cases = [
        routine("EXECUTE 'DELETE FROM public.notes'"),
        routine("EXECUTE format('DELETE FROM public.%I', 'notes')"),
        routine("EXECUTE format('DELETE FROM %I.notes', 'public')"),
        routine(`EXECUTE $q$DELETE FROM "public"."notes"$q$`),
        routine("EXECUTE 'SET search_path TO extensions, public'"),
        routine("PERFORM set_config('search_path', 'public, extensions', true)"),
        routine("PERFORM wipe('public.notes')"),
        routine("PERFORM FROM information_schema.tables WHERE table_schema = 'public'"),
        "CREATE FUNCTION f() RETURNS void LANGUAGE plv8 AS $$ plv8.execute('TABLE public.notes') $$",
        "CREATE TRIGGER t AFTER INSERT ON notes EXECUTE FUNCTION audit('public.notes')",
        "SELECT cron.schedule('0 3 * * *', 'DELETE FROM public.notes')",
      ].map((sql) => [`SELECT;\n\n${sql}`, 'on line 3 names the schema "public" in a string']);
      await expectRefusals(NOTES_FILE['001_notes.sql'], FROM_PUBLIC, cases);
    });

    it('is otherwise warned of, once', async () => {
      const files = { ...NOTES_FILE, '2.sql': routine("EXECUTE 'DELETE FROM public.notes'") };
      const { admin, warnings } = await startWith(files, FROM_PUBLIC);
      expect(await admin.migrateAll()).toMatchObject(Array(2).fill({ status: 'migrated' }));
      expect(warnings()).toEqual([expect.stringMatching(/^2\.sql: .*current_schema\(\)/)]);
    });

    it('passes as data, as a message, or as the home of an extension', async () => {
      const sql = `CREATE EXTENSION pgcrypto; ${routine(`
        EXECUTE 'SELECT public.gen_random_bytes(1), ''https://public.example.com''';
        DELETE FROM public.notes WHERE body = 'public'; RAISE NOTICE 'public.notes is clean'`)}
        SET "search_path" TO 'public';
        INSERT INTO public.notes VALUES ('public'), ('public.notes'); SELECT public.f()`;
      const options = { ...FROM_PUBLIC, strict: true };
      const { admin } = await startWith({ ...NOTES_FILE, '2.sql': sql }, options);
      await admin.migrate('a');
      expect(await postgres.notes('a')).toEqual(['public.notes']);
    });
  });

  it('retargets a function that a DO block makes, casts, and lists of schemas', async () => {
    await postgres.asOwner("CREATE TABLE notes AS SELECT 'theirs' AS body");
    const sql = `DROP SCHEMA IF EXISTS public CASCADE; CREATE SCHEMA public;
      DO $do$ BEGIN ${routine('DELETE FROM public.notes')};
        PERFORM 1 AS language; END $do$; CREATE SEQUENCE public.ids;
      CREATE TABLE public.notes (id int DEFAULT nextval(('public.ids'::text)::regclass), body text);
      INSERT INTO public.notes (body) VALUES (CAST('public.ids' AS regclass)), (regclass 'public.ids');
      GRANT CREATE ON SCHEMA public, public TO PUBLIC`;
    const { admin, a } = await startWith({ '1.sql': sql }, { ...FROM_PUBLIC, strict: true });
    await admin.migrate('a');
    expect(await a.many('SELECT id FROM notes')).toEqual([{ id: 1 }, { id: 2 }]);
    await a.query('SELECT f()');
    expect([await postgres.notes('a'), await postgres.notes('public')]).toEqual([[], ['theirs']]);
  });

  it("allows a key to auth.users from the tenant's users, and none to another tenant's", async () => {
    await postgres.asOwner('CREATE SCHEMA auth; CREATE TABLE auth.users (id int PRIMARY KEY)');
    const files = {
      '1.sql': 'CREATE TABLE public.users (id int PRIMARY KEY REFERENCES auth.users)',
    };
    const { admin, dir } = await startWith(files, { ...FROM_PUBLIC, strict: true });
    expect(await admin.migrateAll()).toMatchObject(Array(2).fill({ status: 'migrated' }));
    await writeFiles(dir, { '2.sql': 'CREATE TABLE posts (author int REFERENCES b.users)' });
    await expect(admin.migrate('a')).rejects.toThrow('points at b.users');
  });

  it("refuses default privileges for more than the tenant's schema under strict", async () => {
    const grant = (where: string) =>
      `ALTER DEFAULT PRIVILEGES ${where} GRANT ALL ON TABLES TO PUBLIC`;
    await expectRefusals(grant('IN SCHEMA a'), {}, [
      [grant('IN SCHEMA public'), 'default privileges'],
      [grant(''), 'default privileges'],
    ]);
  });

  describe('a statement that commits by itself', () => {
    const committing = (sql: string) =>
      `-- keel:no-transaction\nDO $$ BEGIN COMMIT; ${sql}; END $$`;
    const OTHERS = `CREATE TABLE users (); CREATE TYPE mood AS ENUM ('ok');
      CREATE FUNCTION one() RETURNS int RETURN 1`;

    it('is refused before it runs, for what it or its procedures would do', async () => {
      await postgres.asOwner(OTHERS);
      const first = `CREATE TABLE notes ();
        CREATE PROCEDURE wipe() LANGUAGE plpgsql AS 'BEGIN COMMIT; DROP TABLE users; END';
        CREATE PROCEDURE tidy() LANGUAGE plpgsql AS 'BEGIN CALL wipe(); END'`;
      await expectRefusals(first, {}, [
        [committing('CREATE TABLE public.more ()'), 'creates the table public.more'],
        [committing('DROP FUNCTION one'), 'drops the function public.one'],
        [committing('DROP TYPE mood'), 'drops the type public.mood'],
        [committing('DELETE FROM public.users'), 'writes to the table public.users'],
        [committing('DROP SCHEMA public CASCADE'), "changes the database's schemas"],
        [committing("EXECUTE 'DROP TABLE us' || 'ers'"), 'line 2 commits by itself'],
        ['-- keel:no-transaction\nCALL tidy()', 'drops the table public.users'],
      ]);
      expect([await has('users'), await has('more')]).toEqual([true, false]);
    });

    it("runs under strict where its names are the tenant's, or variables", async () => {
      await postgres.asOwner(OTHERS);
      const second = committing(`DECLARE users int; BEGIN SELECT one() INTO users;
        CREATE TYPE mood AS ENUM ('own'); INSERT INTO public.notes VALUES (users);
        ALTER TABLE notes ADD role text; ALTER TABLE notes DROP role; END`);
      const options = { ...FROM_PUBLIC, strict: true };
      await (await startWith({ ...NOTES_FILE, '2.sql': second }, options)).admin.migrate('a');
      expect(await postgres.notes('a')).toEqual(['1']);
    });
  });
});
