import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { failureOf } from '../support/database.js';
import { useMigrating } from './fixtures/migrating.js';
import { NOTES_FILE } from './fixtures/migration-folders.js';

const fixture = (path: string) => fileURLToPath(new URL(`fixtures/tools/${path}`, import.meta.url));
const FROM_PUBLIC = { strict: true, migrations: { sourceSchema: 'public' } };
const HISTORIES = [
  ['prisma', '20261224092600'],
  ['drizzle-kit', '1'],
  ['dbmate', '20261224091642'],
  ['goose', '2'],
  ['golang-migrate', '2'],
  ['node-pg-migrate', '1798103803941'],
  ['flyway', '1.10'],
  ['supabase', '20261224092443'],
];

describe("other tools' folders", () => {
  const { postgres, startWith, has } = useMigrating();

  it.each([...HISTORIES.map(([tool]) => tool!), 'pg_dump'])(
    '%s serves each tenant',
    async (tool) => {
      // The app's own tables from before it had tenants.
      await postgres.asOwner('CREATE TABLE orgs (id serial PRIMARY KEY); CREATE TABLE seats ()');
      const { admin, a, b } = await startWith(fixture(tool), FROM_PUBLIC);
      expect((await admin.migrateAll()).map(({ error }) => error)).toEqual([undefined, undefined]);
      for (const db of [a, b]) {
        expect(await db.one('INSERT INTO orgs DEFAULT VALUES RETURNING id, plan, note')).toEqual({
          id: 1,
          plan: 'free',
          note: 'see public.orgs',
        });
        await db.query('INSERT INTO seats (org) VALUES (1)');
      }
      expect([await has('b.seats_by_org'), await has('seats_by_org')]).toEqual([true, false]);
      expect(await postgres.asAdmin('TABLE orgs')).toEqual([]);
      expect((await admin.status()).map(({ status }) => status)).toEqual(['current', 'current']);
    },
  );

  it.each(['drizzle-kit', 'supabase', 'pg_dump'])(
    '%s is refused without sourceSchema',
    async (tool) => {
      const { admin } = await startWith(fixture(tool));
      await expect(admin.migrate('a')).rejects.toThrow('migrations.sourceSchema');
      expect([await has('seats'), await has('a.seats')]).toEqual([false, false]);
    },
  );

  it.each(HISTORIES)("%s's history stops migrating until a baseline", async (tool, version) => {
    const history = await readFile(fixture(`histories/${tool}.sql`), 'utf8');
    await postgres.asOwner(`CREATE SCHEMA a; BEGIN; SET LOCAL search_path = a;
      CREATE TABLE orgs (id int, plan text); ${history} COMMIT`);
    const { admin } = await startWith(fixture(tool), FROM_PUBLIC);
    const [adopted, fresh] = await admin.migrateAll();
    expect(fresh).toMatchObject({ status: 'migrated' });
    expect(adopted!.error).toMatchObject({
      code: 'needs-baseline',
      message: expect.stringContaining(
        `stands at version ${version}. Call baseline(id, "${version}")`,
      ),
    });
    expect(adopted!.error!.message.toLowerCase()).toContain(`migrated by ${tool}`);
    expect(await admin.status('a')).toMatchObject({ error: { code: 'needs-baseline' } });

    const isRepeatable = (file: string) => file.startsWith('R__');
    expect(await admin.baseline('a', version)).toEqual(
      fresh!.applied.filter((file) => !isRepeatable(file)),
    );
    expect((await admin.migrate('a')).applied).toEqual(fresh!.applied.filter(isRepeatable));
    expect(await has('a.seats')).toBe(false);
  });

  describe('baseline', () => {
    const FILES = { ...NOTES_FILE, '2.sql': "INSERT INTO notes VALUES ('2')" };
    const HISTORY = `CREATE SCHEMA a; CREATE TABLE a.notes (body text);
      CREATE TABLE a.schema_migrations AS SELECT 1 AS version, true AS dirty`;

    it('is an option of onboard, for a tenant that is not registered yet', async () => {
      await postgres.asOwner(HISTORY);
      const { admin } = await startWith(FILES, { tenants: {} });
      const target = postgres.tenants().a;
      await expect(admin.onboard('a', target)).rejects.toThrow('has a file that failed');
      expect((await admin.onboard('a', target, { baseline: 1 })).applied).toEqual(['2.sql']);
      expect((await admin.onboard('a', target, { baseline: '001_notes.sql' })).applied).toEqual([]);
    });

    it('refuses an unknown version, a missing schema, and skipping a pending file', async () => {
      await postgres.asOwner(HISTORY);
      const { admin } = await startWith(FILES);
      await expect(admin.baseline('a', 7)).rejects.toThrow('such as "2"');
      await expect(admin.baseline('b', 1)).rejects.toMatchObject({ code: 'missing-schema' });
      await admin.baseline('a', 1);
      await expect(admin.baseline('a', 2)).rejects.toThrow('would skip it for good');
    });
  });

  describe('sourceSchema', () => {
    it("points a dump's routines at the tenant, and leaves extensions where they are", async () => {
      const name = `Ünï"'$$\\`;
      const tenants = { a: { dsn: postgres.dsn, schema: name } };
      const { admin, a } = await startWith(fixture('pg_dump'), { ...FROM_PUBLIC, tenants });
      await admin.migrate('a');
      await a.query(
        "INSERT INTO orgs (email) VALUES ('OWNER@example.com'); INSERT INTO seats (org) VALUES (1)",
      );
      expect(
        await a.one(
          "SELECT seat_count(), (TABLE owners), obj_description('orgs'::regclass) AS about",
        ),
      ).toEqual({ seat_count: '1', id: 1, about: 'was public.orgs' });
    });

    it('changes names in DO blocks and bodies, and nothing in strings and comments', async () => {
      const { admin, b } = await startWith(
        {
          '1.sql': `CREATE EXTENSION "pgcrypto";
            CREATE TABLE PUBLIC . digest (body text DEFAULT $$public.x$$, "public.y" int, public int);
            DO $$ BEGIN CREATE TYPE "public"."mood" AS ENUM ('public.ok');
              EXCEPTION WHEN duplicate_object THEN null; END $$;
            CREATE FUNCTION public.f() RETURNS text LANGUAGE sql
              AS 'SELECT ''public.z'' || body /* public.c */ FROM public.digest';
            INSERT INTO public.digest DEFAULT VALUES; GRANT USAGE ON SCHEMA public TO PUBLIC`,
        },
        FROM_PUBLIC,
      );
      expect((await admin.migrateAll()).map(({ error }) => error)).toEqual([undefined, undefined]);
      expect(
        await b.one(
          "SELECT f(), 'public.ok'::b.mood, length(public.gen_random_bytes(2)), prosrc FROM pg_proc WHERE oid = 'f'::regproc",
        ),
      ).toEqual({
        f: 'public.zpublic.x',
        mood: 'public.ok',
        length: 2,
        prosrc: `SELECT 'public.z' || body /* public.c */ FROM "b".digest`,
      });
    });

    it('gives the line of a failure in the file as it was written', async () => {
      const text =
        'CREATE SCHEMA\npublic;\nCREATE TABLE public.t ();\n-- 😀\nSELECT nope\nFROM public.t';
      const { admin } = await startWith({ '1.sql': text }, FROM_PUBLIC);
      expect((await failureOf(admin.migrate('a'))).message).toContain('line 5 failed');
    });
  });
});
