import { join } from 'node:path';
import { eventually } from '@keel/testing';
import { tenantPolicySql, type CopyProgress } from 'nest-keel/dbpool-manager';
import { startEmbeddedPostgres } from 'nest-keel/dbpool-manager/embedded';
import pg from 'pg';
import { changed } from '../../support/database.js';
import { writeFiles } from '../fixtures/migration-folders.js';
import { startProjects } from '../fixtures/projects.js';
import { rows } from '../fixtures/rows.js';
import { PASSWORD } from '../fixtures/system-postgres.js';
import { COPY, NOTES, servers, TOOLS, useWorlds } from './two-servers.js';

const EVERY_KIND = `${NOTES}
  CREATE TYPE mood AS ENUM ('glad', 'sad');
  CREATE TYPE pair AS (x int, y int);
  CREATE FUNCTION floor_price() RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT 0';
  CREATE FUNCTION is_price(int) RETURNS bool IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN $1 > floor_price(); END';
  CREATE DOMAIN price AS int CHECK (is_price(VALUE));
  CREATE FUNCTION note_count() RETURNS bigint SET search_path FROM CURRENT LANGUAGE sql AS 'SELECT count(*) FROM notes';
  CREATE SEQUENCE dice MAXVALUE 6 CYCLE;
  CREATE SEQUENCE countdown INCREMENT -1;
  CREATE TABLE a (
    id int GENERATED ALWAYS AS IDENTITY, mood mood, pair pair, price price, at timestamptz,
    wait interval, bytes bytea, ratio float8, source regclass, twice int GENERATED ALWAYS AS (id * 2) STORED);
  INSERT INTO a (mood, pair, price, at, wait, bytes, ratio, source)
    VALUES ('sad', (1, 2), 5, '2020-02-03 04:05Z', '-1 day 2 hours', '\\x00ff', 0.1::float8 + 0.2, 'notes');
  CREATE VIEW moods AS SELECT a.mood FROM a;
  CREATE MATERIALIZED VIEW totals AS SELECT sum(price)::int AS total FROM a;
  CREATE STATISTICS together ON id, price FROM a;
  CREATE TABLE events (day int) PARTITION BY RANGE (day);
  CREATE TABLE early PARTITION OF events FOR VALUES FROM (0) TO (10);
  CREATE INDEX ON events (day);
  INSERT INTO events VALUES (1);
  CREATE TABLE "odd $$ 'na\\me"" :x" ();
  SELECT setval('dice', 6), nextval('countdown');`;

const AWKWARD = "Zoë\t'a.notes'\n\\.\n\\! $$";

describe('what a move carries', () => {
  const world = useWorlds();

  it('keeps every kind of object and value, under any name and in any place', async () => {
    const { admin, a, eu, us, add, bodies } = await world(EVERY_KIND);
    await admin.onboard('b', { server: 'us', schema: 'a' });
    await us.asOwner('CREATE EXTENSION citext');
    await add(AWKWARD);
    const targets = [
      { server: 'us', schema: `New "one"; $$ 'x' \\ *.` },
      { server: 'us', schema: 'next_door' },
      { server: 'eu', schema: 'public' },
      { server: 'us', schema: 'from_public' },
    ];
    for (const [index, target] of targets.entries()) {
      await admin.move('a', target, COPY);
      await add('more');
      const sql = `SELECT current_schema() AS schema, mood, pair::text, extract(epoch FROM at)::int AS at,
        ratio, source::text, twice, total, note_count()::int AS notes, nextval('dice')::int AS dice,
        nextval('countdown')::int AS countdown, (SELECT day FROM events), (SELECT max(id) FROM notes) AS last
        FROM a JOIN moods USING (mood), totals`;
      expect(await a.one(sql)).toEqual({
        schema: target.schema,
        mood: 'sad',
        pair: '(1,2)',
        at: 1580702700,
        ratio: 0.1 + 0.2,
        source: 'notes',
        twice: 2,
        total: 5,
        notes: index + 2,
        dice: index + 1,
        countdown: -index - 2,
        day: 1,
        last: index + 2,
      });
    }
    expect((await bodies())[0]).toBe(AWKWARD);
    expect(await a.one('INSERT INTO a DEFAULT VALUES RETURNING id')).toEqual({ id: 2 });
    expect(await admin.migrate('a')).toMatchObject({ status: 'current' });
    expect(await us.asAdmin('TABLE a.notes')).toEqual([]);
    expect(await us.schemas()).toEqual([targets[0]!.schema, 'a', 'from_public', 'next_door']);
    expect(await eu.asAdmin('TABLE a.notes')).toHaveLength(1);
    const leftovers = `SELECT FROM pg_depend, pg_describe_object(classid, objid, 0) name
      WHERE refobjid = 'from_public'::regnamespace AND name ~ 'keel_move'`;
    expect(await us.asAdmin(leftovers)).toEqual([]);
  });

  it('moves a table under tenantPolicySql, whose policy stays forced', async () => {
    const { admin, manager, eu, us } = await world(
      `CREATE TABLE orders (tenant_id text PRIMARY KEY); ${tenantPolicySql('orders', 'tenant_id')}
      CREATE TABLE lines (tenant_id text REFERENCES orders); ${tenantPolicySql('lines', 'tenant_id')}`,
    );
    const id = "o'neil \\ -c x";
    await admin.onboard(id, { dsn: eu.dsn, schema: 'shop' });
    const db = manager.getTenantPool(id);
    for (const table of ['orders', 'lines'])
      await db.query(`INSERT INTO ${table} VALUES ($1)`, [id]);
    await admin.move(id, { dsn: us.dsn, schema: 'shop' }, COPY);
    expect(await db.many('TABLE lines')).toEqual([{ tenant_id: id }]);
    for (const { asOwner, asAdmin } of [eu, us]) {
      expect(await asOwner('TABLE shop.orders')).toEqual([]);
      expect(await asAdmin('TABLE shop.orders')).toHaveLength(1);
    }
  });

  it('installs extensions, and keeps keys to shared tables', async () => {
    const countries =
      "CREATE TABLE countries (code text PRIMARY KEY); INSERT INTO countries VALUES ('fr')";
    const { admin, a, eu, us, there } = await world(
      "CREATE TABLE users (name citext, country text REFERENCES countries ON DELETE CASCADE); INSERT INTO users VALUES ('Ann', 'fr')",
      { sharedSchemas: ['public'] },
      `CREATE EXTENSION citext; CREATE EXTENSION pg_trgm; ${countries}`,
    );
    await expect(admin.move('a', there, COPY)).rejects.toThrow(/public.countries.* is missing/);
    await us.asOwner('CREATE TABLE countries (code text PRIMARY KEY)');
    await expect(admin.move('a', there, COPY)).rejects.toThrow(/Key \(country\)=\(fr\)/);
    await us.asOwner("INSERT INTO countries VALUES ('fr')");
    await admin.move('a', there, COPY);
    expect(await a.many("SELECT similarity('a', 'a') FROM users WHERE name = 'ANN'")).toHaveLength(
      1,
    );
    await expect(a.query("INSERT INTO users VALUES ('Bo', 'xx')")).rejects.toMatchObject({
      code: '23503',
    });
    // The old copy does not stand in the way of those who still use the shared table.
    expect(await eu.asOwner('DELETE FROM countries RETURNING code')).toHaveLength(1);
  });

  it('applies the shared folder at the target first, and grants the role of its settings', async () => {
    const { start, eu, us, folderOf } = await world();
    const shared = await folderOf({
      '1.sql':
        "CREATE EXTENSION citext; CREATE TABLE plans (name citext PRIMARY KEY); INSERT INTO plans VALUES ('free')",
    });
    const dir = await folderOf({
      '1.sql':
        "CREATE TABLE users (plan citext REFERENCES plans); INSERT INTO users VALUES ('FREE')",
    });
    const { admin, b } = await start({ migrations: { dir, shared }, sharedSchemas: ['public'] });
    await admin.onboard('b', { dsn: eu.dsn, schema: 'b' });
    await us.asAdmin('CREATE ROLE narrow ROLE app_us');
    await admin.move('b', { dsn: us.dsn, schema: 'b', settings: { role: 'narrow' } }, COPY);
    expect(await b.one('DELETE FROM users RETURNING plan, current_user')).toEqual({
      plan: 'FREE',
      current_user: 'narrow',
    });
  });

  it('gives the new name to routines that sourceSchema has pointed at the old one', async () => {
    const { start, eu, folderOf } = await world();
    const dir = await folderOf({
      '1.sql': `CREATE TABLE public.notes (id serial, body text);
        CREATE FUNCTION public.add(note public.notes) RETURNS int LANGUAGE plpgsql AS $$ BEGIN
          INSERT INTO public.notes VALUES (nextval('public.notes_id_seq'), note.body);
          PERFORM 'help@b.example'; SET LOCAL search_path TO public; RETURN (SELECT count(*) FROM notes); END $$;
        REVOKE EXECUTE ON FUNCTION public.add FROM PUBLIC`,
    });
    const { admin, b } = await start({ migrations: { dir, sourceSchema: 'public' } });
    await admin.onboard('b', { server: 'eu', schema: 'b' });
    await admin.move('b', { server: 'eu', schema: 'New $$' }, COPY);
    expect(
      await b.one(
        "SELECT add((0, 'x')), has_function_privilege('public', 'add(notes)', 'EXECUTE') AS open",
      ),
    ).toEqual({ add: 1, open: false });
    expect(await eu.asAdmin('TABLE "New $$".notes')).toEqual([{ id: 1, body: 'x' }]);
  });

  it('copies between two projects behind one host, where the user decides the database', async () => {
    const { start, eu, folderOf } = await world();
    await eu.asOwner('DROP SCHEMA a CASCADE');
    await using door = await startProjects(eu.dsn);
    const [one, two] = [{ dsn: door.dsnOf('app_eu') }, { dsn: door.dsnOf('postgres') }];
    const { admin, b, module } = await start({ catalog: undefined });
    await admin.onboard('b', one);
    await b.query("INSERT INTO notes (body) VALUES ('one')");
    const file = join(await folderOf({}), 'b.keel');
    await admin.backup('b', file, TOOLS);
    await admin.move('b', two, COPY);
    expect(await b.many('SELECT current_database() AS name FROM notes')).toEqual([
      { name: 'postgres' },
    ]);

    await eu.asOwner('DROP SCHEMA public CASCADE; CREATE SCHEMA public');
    await admin.restore('b', file, one, TOOLS);
    await expect(rows(two.dsn, 'DELETE FROM notes')).rejects.toMatchObject({ code: '25006' });
    await module.close();
  });

  it('moves to a newer server than pg_dump', async () => {
    const { admin, manager, a, add, bodies } = await world(EVERY_KIND);
    const newer = await startEmbeddedPostgres();
    try {
      await add('one');
      await admin.move('a', { dsn: newer.dsn, schema: 'renamed' }, COPY);
      await add('two');
      expect(await bodies()).toEqual(['one', 'two']);
      expect(await a.one('SELECT inet_server_port() AS port')).toEqual({ port: newer.port });
    } finally {
      await manager.shutdown();
      await newer.stop();
    }
  });

  it('moves a tenant that has a database to itself, with its extensions', async () => {
    const { start, eu, us, folderOf } = await world();
    await eu.asOwner('DROP SCHEMA a CASCADE');
    const migrations = await folderOf({
      '1.sql': "CREATE EXTENSION citext; CREATE TABLE users AS SELECT 'Ann'::citext AS name",
    });
    const { admin, b } = await start({ migrations });
    await admin.onboard('b', { dsn: eu.dsn });
    await admin.move('b', { dsn: us.dsn }, COPY);
    expect(await b.many("DELETE FROM users WHERE name = 'ANN' RETURNING 1")).toHaveLength(1);
    expect(await eu.asAdmin('TABLE users')).toHaveLength(1);
  });

  it("gives the target's role what the source's had, and other roles their own", async () => {
    const { admin, a, eu, us, there } = await world(
      `${NOTES} CREATE TABLE audit (line text); CREATE TABLE cards (name text, number text);
      CREATE FUNCTION secret() RETURNS int LANGUAGE sql AS 'SELECT 1'`,
    );
    await eu.asAdmin(`CREATE ROLE "Analyst"; CREATE ROLE keeper ROLE app_eu; SET search_path = a;
      GRANT USAGE ON SCHEMA a TO "Analyst"; GRANT SELECT ON notes TO "Analyst" WITH GRANT OPTION;
      GRANT SELECT (name) ON cards TO "Analyst"; REVOKE EXECUTE ON FUNCTION secret FROM PUBLIC;
      REVOKE DELETE ON audit FROM app_eu; GRANT ALL ON SCHEMA a TO keeper; ALTER TABLE notes OWNER TO keeper;
      ALTER DEFAULT PRIVILEGES FOR ROLE app_eu IN SCHEMA a GRANT SELECT ON TABLES TO "Analyst"`);
    await expect(admin.move('a', there, COPY)).rejects.toThrow('CREATE ROLE "Analyst"');
    await us.asAdmin('CREATE ROLE "Analyst"; CREATE ROLE keeper ROLE app_us');
    await admin.move('a', { ...there, schema: 'b' }, COPY);
    await a.query('CREATE TABLE later ()');
    const [rights] = await us.asAdmin(`SELECT ARRAY[
      has_schema_privilege('Analyst', 'b', 'USAGE'), has_table_privilege('Analyst', 'b.later', 'SELECT'),
      has_table_privilege('Analyst', 'b.notes', 'SELECT WITH GRANT OPTION'),
      has_column_privilege('Analyst', 'b.cards', 'name', 'SELECT')] AS kept, ARRAY[
      has_column_privilege('Analyst', 'b.cards', 'number', 'SELECT'),
      has_function_privilege('Analyst', 'b.secret()', 'EXECUTE'),
      has_table_privilege('app_us', 'b.audit', 'DELETE')] AS denied,
      ARRAY(SELECT tableowner::text FROM pg_tables WHERE tablename IN ('audit', 'notes') ORDER BY tablename) AS owners`);
    expect(rights).toEqual({
      kept: [true, true, true, true],
      denied: [false, false, false],
      owners: ['app_us', 'keeper'],
    });
  });

  it('applies pending migrations to the copy, and reports each step', async () => {
    const { admin, a, eu, there, migrations, logger } = await world(
      `${NOTES} INSERT INTO notes (body) SELECT repeat('x', 1000) FROM generate_series(1, 2500)`,
    );
    await writeFiles(migrations, { '2.sql': "INSERT INTO notes (body) VALUES ('new')" });
    const reports: CopyProgress[] = [];
    const onProgress = (progress: CopyProgress) => {
      if (reports.push(progress) === 1) throw new Error('A faulty callback');
    };
    await admin.move('a', there, { ...COPY, onProgress });
    expect(reports.map(({ step }) => step).join(' ')).toBe(
      'check freeze copy copy copy compare migrate switch repoint done',
    );
    expect(reports.at(-1)!.bytes / reports.at(-1)!.estimatedBytes).toBeCloseTo(1, 1);
    expect(logger.messages('error')).toEqual([expect.stringContaining('onProgress')]);
    expect(await a.one("SELECT id FROM notes WHERE body = 'new'")).toEqual({ id: 2501 });
    expect(await eu.asAdmin('TABLE a.keel_migrations')).toHaveLength(1);
  });

  it("connects with a poolFactory's TLS and password function, on a pool of one", async () => {
    const { start, eu, us, add } = await world();
    await add('one');
    const ca = [servers.eu.certificate, servers.us.certificate];
    const { admin, a } = await start({
      catalog: undefined,
      maxConnections: 1,
      tenants: { a: { dsn: changed(eu.dsn, { password: '' }), schema: 'a' } },
      poolFactory: (dsn, { connectionString: _, ...defaults }) => {
        const { hostname: host, port, username: user, pathname } = new URL(dsn);
        const place = { host, port: Number(port), user, database: pathname.slice(1) };
        return new pg.Pool({ ...defaults, ...place, ssl: { ca }, password: () => PASSWORD });
      },
    });
    let loaders: unknown;
    const onProgress = async ({ step }: CopyProgress) => {
      if (step !== 'compare') return;
      loaders = await eventually(async () => {
        const found = await us.asAdmin(
          "SELECT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'nest-keel copy' AND datname = current_database()",
        );
        expect(found).toHaveLength(1);
        return found;
      });
    };
    await admin.move(
      'a',
      { dsn: changed(us.dsn, { password: '' }), schema: 'a' },
      { ...COPY, onProgress },
    );
    expect(loaders).toEqual([{ ssl: true }]);
    expect(await a.many('DELETE FROM notes RETURNING body')).toEqual([{ body: 'one' }]);
  });
});
