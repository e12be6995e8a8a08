// CITUS_URL is a superuser's DSN for the coordinator of a throwaway cluster with two workers. The
// suite makes a role and a database of its own on each node, and the role must get in with no password.
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { eventually } from '@keel/testing';
import { tenantPolicySql } from 'nest-keel/dbpool-manager';
import { from as copyFrom } from 'pg-copy-streams';
import Cursor from 'pg-cursor';
import { useAdmins } from './lifecycle/fixtures/admins.js';
import { useFolders, writeFiles } from './lifecycle/fixtures/migration-folders.js';
import { rows } from './lifecycle/fixtures/rows.js';
import { changed } from './support/database.js';
import { startPgBouncer } from './support/pgbouncer.js';
import { stress, STRESS_SETUP } from './support/stress.js';

const { CITUS_URL } = process.env;
if (!CITUS_URL) throw new Error("Set CITUS_URL to a superuser's DSN for a Citus coordinator.");

const NAME = `keel_${Date.now().toString(36)}`;
const adminDsn = changed(CITUS_URL, { pathname: NAME });
const dsn = changed(adminDsn, { username: NAME, password: '' });
const asAdmin = (sql) => rows(adminDsn, sql);
const asOwner = (sql) => rows(dsn, sql);
const start = useAdmins();
const folderOf = useFolders();
let nodes: any[];

const onEachNode = async (database, sql) => {
  for (const { nodename, nodeport } of nodes) {
    await rows(
      changed(CITUS_URL, { hostname: nodename, port: String(nodeport), pathname: database }),
      sql,
    );
  }
};
const shardSchemas = (setting) =>
  asAdmin(`ALTER ROLE ${NAME} SET citus.enable_schema_based_sharding = ${setting}`);
const workersOf = async (pattern) =>
  (
    await asAdmin(
      `SELECT DISTINCT nodeport FROM citus_shards WHERE table_name::text LIKE '${pattern}'`,
    )
  ).length;

beforeAll(async () => {
  nodes = await rows(
    CITUS_URL,
    'SELECT nodename, nodeport, groupid FROM pg_dist_node ORDER BY groupid',
  );
  expect(nodes.map(({ groupid }) => Number(groupid) === 0)).toEqual([true, false, false]);
  await onEachNode(new URL(CITUS_URL).pathname, `CREATE DATABASE ${NAME}`);
  await onEachNode(NAME, 'CREATE EXTENSION citus');
  for (const { nodename, nodeport, groupid } of nodes) {
    await asAdmin(
      `SELECT ${Number(groupid) === 0 ? 'citus_set_coordinator_host' : 'citus_add_node'}('${nodename}', ${nodeport})`,
    );
  }
  await asAdmin(`CREATE ROLE ${NAME} LOGIN`);
  await asAdmin(`ALTER DATABASE ${NAME} OWNER TO ${NAME}`);
});

afterAll(async () => {
  await onEachNode(new URL(CITUS_URL).pathname, `DROP DATABASE ${NAME} WITH (FORCE)`);
  await onEachNode(new URL(CITUS_URL).pathname, `DROP ROLE IF EXISTS ${NAME}`);
});

describe('a schema for each tenant', () => {
  const FIRST =
    "CREATE TYPE kind AS ENUM ('a'); CREATE TABLE notes (id bigserial PRIMARY KEY, kind kind DEFAULT 'a', body text)";
  const ids = ['a', 'b', `it's \\ "odd"; --`, 'd'];

  it('goes through its life cycle on the workers', async () => {
    await shardSchemas('on');
    const migrations = await folderOf({ '1.sql': FIRST });
    const options = { migrations, strict: true, catalog: { dsn, servers: { main: dsn } } };
    const [{ admin, manager }, other] = [await start(options), await start(options)];
    const settings = { timezone: 'Asia/Tokyo' };

    await Promise.all(
      ids.map((id, n) => admin.onboard(id, { server: 'main', schema: `own_${n}`, settings })),
    );
    expect(await workersOf('own%')).toBe(2);
    await eventually(() => expect(other.ids()).toHaveLength(4));
    for (const id of ids)
      await manager.getTenantPool(id).query('INSERT INTO notes (body) VALUES ($1)', [id]);
    for (const id of ids) {
      const seen =
        "SELECT body, current_setting('app.current_tenant') AS id, current_setting('timezone') AS zone, inet_server_port() <> $1 AS is_on_worker FROM notes";
      expect(await other.manager.getTenantPool(id).many(seen, [nodes[0].nodeport])).toEqual([
        { body: id, id, zone: 'Asia/Tokyo', is_on_worker: true },
      ]);
    }

    await writeFiles(migrations, {
      '2.sql':
        "CREATE TYPE mood AS ENUM ('ok'); CREATE TABLE moods (id serial PRIMARY KEY, mood mood, note bigint REFERENCES notes)",
      '3.sql': '-- keel:no-transaction\nCREATE INDEX CONCURRENTLY by_body ON notes (body)',
    });
    expect(await admin.migrateAll()).toMatchObject(
      Array(4).fill({ status: 'migrated', applied: ['2.sql', '3.sql'] }),
    );
    await manager
      .getTenantPool('a')
      .query(
        "DO $$ BEGIN INSERT INTO moods (mood) SELECT 'ok' FROM notes WHERE body = current_setting('app.current_tenant'); END $$",
      );
    expect(await manager.getTenantPool('a').many('SELECT mood FROM moods')).toEqual([
      { mood: 'ok' },
    ]);

    for (const id of ids) await admin.offboard(id, { dropData: true });
    expect(await workersOf('own%')).toBe(0);
  });
});

describe('shared tables that are distributed by the tenant column', () => {
  it.each(['on', 'off'])('show each tenant its rows, with schema sharding %s', async (setting) => {
    await shardSchemas(setting);
    const schema = `rows_${setting}`;
    const first = `CREATE TABLE notes (tenant text, body text); SELECT create_distributed_table('notes', 'tenant'); ${tenantPolicySql('notes', 'tenant')}`;
    const { admin, a, b } = await start({
      migrations: await folderOf({ '1.sql': first }),
      strict: true,
    });
    for (const id of ['a', 'b']) await admin.onboard(id, { dsn, schema });

    await a.query("INSERT INTO notes VALUES ('a', 'of a')");
    await b.query("INSERT INTO notes VALUES ('b', 'of b')");
    expect(await a.many('SELECT body FROM notes')).toEqual([{ body: 'of a' }]);
    expect((await b.query('DELETE FROM notes')).rowCount).toBe(1);
    await expect(b.query("INSERT INTO notes VALUES ('a', 'from b')")).rejects.toThrow(
      'row-level security',
    );

    const target = { dsn: adminDsn, schema };
    await expect(
      (await start({ tenants: { a: target, b: target } })).a.query('SELECT FROM notes'),
    ).rejects.toMatchObject({ code: 'rls-bypassed' });
  });
});

describe("a worker's session", () => {
  const SEEN =
    "SELECT current_setting('app.current_tenant', true) AS id, coalesce(current_setting('app.left', true), '') AS left FROM notes";
  const LEAVE = 'SELECT leave(body) FROM notes';
  const tenantsIn = async (schema, through = dsn) => {
    await shardSchemas('on');
    await asOwner(`CREATE SCHEMA ${schema}`);
    await asOwner(
      `CREATE TABLE ${schema}.notes (body text); INSERT INTO ${schema}.notes VALUES ('of a')`,
    );
    await asOwner(
      `CREATE FUNCTION ${schema}.leave(text) RETURNS text LANGUAGE sql AS $$ SELECT set_config('app.left', $1, false) $$`,
    );
    const target = { dsn: through, schema };
    return start({ maxConnections: 1, tenants: { a: target, b: target } });
  };
  const ways = {
    'a query': (db) => db.many(SEEN),
    'a script': (db) => db.many(`SELECT 1; ${SEEN}`),
    'a replica': (db) => db.replica().many(SEEN),
    'a stream': async (db) => {
      const seen: unknown[] = [];
      for await (const row of db.stream(SEEN)) seen.push(row);
      return seen;
    },
    'a savepoint that follows a failed one': (db) =>
      db.transaction(
        async (outer) => {
          await outer
            .transaction((inner) => inner.query('SELECT 1 / (length(body) - 4) FROM notes'))
            .catch(() => undefined);
          return outer.transaction((inner) => inner.many(SEEN));
        },
        { isolationLevel: 'serializable' },
      ),
    "an ORM's transaction": async (db) => {
      const client = await db.asPgPool().connect();
      try {
        await client.query('BEGIN');
        return (await client.query(SEEN)).rows;
      } finally {
        client.release();
      }
    },
  };

  it.each(Object.keys(ways).map((way, n) => [way, n]))(
    "has the tenant, and none of the last one's settings, in %s",
    async (way, n) => {
      const { a, b } = await tenantsIn(`left_${n}`);

      await a.query(LEAVE);
      expect(await ways[way](b)).toEqual([{ id: 'b', left: '' }]);
    },
  );

  it("keeps nothing for a held connection's later transaction, nor a lock", async () => {
    const { manager, a } = await tenantsIn('held');
    const locks =
      "SELECT FROM run_command_on_workers($$SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND objid = 4004$$) WHERE result <> '0'";

    await a.query('SELECT pg_advisory_lock(4000 + length(body)) FROM notes');
    await eventually(async () => expect(await asAdmin(locks)).toEqual([]));
    await a.query("SELECT set_config('app.left', body, false) FROM notes");
    await using held = await manager.acquireTenantConn('b');
    await held.query('SELECT 1');
    expect(await held.many(SEEN)).toEqual([{ id: 'b', left: '' }]);
  });

  it('has the tenant in a COPY, and in a cursor of pg-cursor', async () => {
    const { b } = await tenantsIn('copied');
    await asOwner(
      "ALTER TABLE copied.notes ADD CHECK (body = 'of a' OR body = coalesce(current_setting('app.current_tenant', true), ''))",
    );
    const client = await b.asPgPool().connect();
    try {
      await pipeline(Readable.from(['b\n']), client.query(copyFrom('COPY notes FROM STDIN')));
      const cursor = client.query(new Cursor(SEEN));
      expect(await cursor.read(10)).toEqual(Array(2).fill({ id: 'b', left: '' }));
      await cursor.close();
    } finally {
      client.release();
    }
  });

  it('is the same behind PgBouncer', async () => {
    await using bouncer = await startPgBouncer(changed(dsn, { password: 'unused' }), 1);
    const { a, b } = await tenantsIn('bounced', bouncer.dsn);

    await a.query(LEAVE);
    expect(await b.many(SEEN)).toEqual([{ id: 'b', left: '' }]);
  });

  it('has the tenant where a SELECT is set to open no transaction there', async () => {
    const { b } = await tenantsIn(
      'unopened',
      `${dsn}?options=-ccitus.select_opens_transaction_block%3Doff`,
    );

    expect(await b.many(SEEN)).toEqual([{ id: 'b', left: '' }]);
  });
});

it('keeps 200 tenants of both kinds apart under load, while shards are moved', async () => {
  await shardSchemas('off');
  await asOwner(STRESS_SETUP);
  await asAdmin("SELECT create_distributed_table('shared.items', 'owner', shard_count => 4)");
  for (let n = 0; n < 200; n += 2) await asAdmin(`SELECT citus_schema_distribute('t${n}')`);
  let [isLoaded, moves] = [true, 0];
  const moving = (async () => {
    while (isLoaded) {
      const table = moves % 2 ? 'shared.items' : `t${2 * (moves % 100)}.items`;
      await asAdmin(`SELECT citus_move_shard_placement(shardid, s.nodename, s.nodeport, n.nodename, n.nodeport, 'block_writes')
        FROM (SELECT * FROM citus_shards WHERE table_name = '${table}'::regclass ORDER BY shardid LIMIT 1) s
        JOIN pg_dist_node n ON n.groupid <> 0 AND (n.nodename, n.nodeport) <> (s.nodename, s.nodeport)`);
      moves += 1;
    }
  })();

  await Promise.all([
    moving,
    stress({
      start,
      postgres: { asOwner, asAdmin },
      dsn,
      operations: 5_000,
      victims: `usename = '${NAME}'`,
    }).finally(() => (isLoaded = false)),
  ]);
  process.stdout.write(`${moves} shards were moved under load.\n`);
  expect(moves).toBeGreaterThan(4);
});
