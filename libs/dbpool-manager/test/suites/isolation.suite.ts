import { eventually } from '@keel/testing';
import pg from 'pg';
import { failureOf, pidOf } from '../support/database.js';
import { hidden, LEFTOVER_SETUP, LEFTOVERS } from '../support/leftovers.js';
import { startProxy } from '../support/loopback-proxy.js';
import { CONTEXT, OF_A, useOneConnection } from '../support/one-connection.js';

describe('isolation', () => {
  const { postgres, startOne } = useOneConnection(LEFTOVER_SETUP);

  describe('the context', () => {
    it('holds for a query, a transaction, a stream and a held connection', async () => {
      const { manager, a } = await startOne();
      expect(await a.one(CONTEXT)).toEqual(OF_A);
      expect(await a.transaction((tx) => tx.one(CONTEXT))).toEqual(OF_A);
      const streamed = [];
      for await (const row of a.stream(CONTEXT)) streamed.push(row);
      expect(streamed).toEqual([OF_A]);
      await using held = await manager.acquireTenantConn('a');
      expect([await held.one(CONTEXT), await held.one(CONTEXT)]).toEqual([OF_A, OF_A]);
    });

    it('is transaction-local: nothing stays on the session', async () => {
      let client!: pg.PoolClient;
      const poolFactory = (_: string, defaults: pg.PoolConfig) =>
        new pg.Pool(defaults).on('connect', (opened) => (client = opened));
      const target = { dsn: postgres.dsn, schema: 'a', settings: { work_mem: '77MB' } };
      const { a } = await startOne({ poolFactory, tenants: { a: target } });
      expect(await a.one('SHOW work_mem')).toEqual({ work_mem: '77MB' });
      expect(await a.one(CONTEXT)).toEqual(OF_A);
      expect((await client.query(CONTEXT)).rows).toEqual([{ path: ['public'], tenant: '' }]);
      expect((await client.query('SHOW work_mem')).rows).toEqual([{ work_mem: '4MB' }]);
    });

    it('is absent from a named pool and a DSN pool, even under a tenant', async () => {
      const { manager, a } = await startOne();
      for (const db of [manager.getNamedPool('main'), manager.getDsnPool(postgres.dsn)]) {
        await a.ping();
        const seen = await manager.runAsTenant('a', () => db.one(CONTEXT));
        expect(seen).toEqual({ path: ['public'], tenant: '' });
      }
    });

    it('comes back after a COMMIT, a ROLLBACK or a RESET in the middle of a text', async () => {
      const { a } = await startOne();
      for (const before of ['BEGIN; SELECT 1; COMMIT', 'SELECT 1; ROLLBACK', 'RESET ALL']) {
        expect(await a.one(`${before}; ${CONTEXT}`)).toEqual(OF_A);
      }
      expect(await a.one(`BEGIN; COMMIT AND CHAIN; ${CONTEXT}; COMMIT; ${CONTEXT}`)).toEqual(OF_A);
    });

    it("holds through a held connection's own transactions and savepoints", async () => {
      const { manager } = await startOne();
      await using held = await manager.acquireTenantConn('a');
      await held.query('BEGIN');
      await held.query('SET TRANSACTION ISOLATION LEVEL SERIALIZABLE');
      await held.query('SAVEPOINT s');
      await failureOf(held.query('SELECT 1 / 0'));
      await held.query('ROLLBACK TO s');
      expect(await held.one(CONTEXT)).toEqual(OF_A);
      await held.query('COMMIT AND CHAIN');
      expect(await held.one(CONTEXT)).toEqual(OF_A);
      expect(await held.one('SHOW transaction_isolation')).toEqual({
        transaction_isolation: 'serializable',
      });
      await held.query('ROLLBACK');
      await failureOf(held.query('SELECT 1; SELECT 1 / 0'));
      expect(await held.one(CONTEXT)).toEqual(OF_A);
    });

    it('holds after a COMMIT inside a procedure', async () => {
      const { a, b } = await startOne();
      await a.query(`DO $$ BEGIN COMMIT; CREATE TABLE after_commit (); END $$`);
      expect(await postgres.asOwner('SELECT count(*)::int FROM a.after_commit')).toEqual([
        { count: 0 },
      ]);
      expect(await b.one(CONTEXT)).toEqual({ path: ['b'], tenant: 'b' });
    });

    it('is captured when the call is made, not when a connection comes free', async () => {
      const { manager, db } = await startOne();
      const held = await manager.acquireNamedConn('main');
      const { query, rows } = await manager.runAsTenant('a', () => ({
        query: db.one(CONTEXT),
        rows: db.stream(CONTEXT),
      }));
      await manager.runAsTenant('b', async () => {
        held.release();
        expect(await query).toEqual(OF_A);
        expect((await rows.next()).value).toEqual(OF_A);
        await rows.return?.();
      });
    });

    it('is required by TenantDb, which has no default', async () => {
      const { db, manager } = await startOne({ tenants: { default: { dsn: postgres.dsn } } });
      const refusal = { code: 'no-tenant', message: expect.stringContaining('runAsTenant') };
      await expect(db.query('SELECT 1')).rejects.toMatchObject(refusal);
      await expect(db.transaction(() => db.ping())).rejects.toMatchObject(refusal);
      expect(() => db.stream('SELECT 1')).toThrow('no current tenant');
      await expect(manager.runAsTenant('', () => 1)).rejects.toThrow('tenant id is empty');
    });

    it("is each app's own", async () => {
      const [first, second] = [await startOne(), await startOne()];
      const crossed = first.manager.runAsTenant('a', () => second.db.ping());
      await expect(crossed).rejects.toMatchObject({ code: 'no-tenant' });
    });

    it.each([
      "x'; DROP SCHEMA a; --",
      'Mixed "Case", too',
      '租户\\$1🙂',
      '__proto__',
      'é'.repeat(31),
    ])('treats %j as data in an id, a schema and a setting', async (text) => {
      await postgres.asOwner(`CREATE SCHEMA ${pg.escapeIdentifier(text)}`);
      const target = { dsn: postgres.dsn, schema: text, settings: { 'app.plan': text } };
      const { manager } = await startOne({ tenants: { [text]: target }, tenantSetting: 'my.id' });
      const sql = `SELECT current_schemas(false)::text[] AS path, current_setting('my.id') AS id,
        current_setting('app.plan') AS plan`;
      for (const each of [sql, `SELECT 1; ${sql}`]) {
        const seen = await manager.getTenantPool(text).one(each);
        expect(seen).toEqual({ path: [text], id: text, plan: text });
      }
    });
  });

  describe('a context that cannot be set', () => {
    const WRITE = "INSERT INTO public.notes VALUES ('ran')";
    beforeAll(() => postgres.asAdmin('CREATE SCHEMA barred'));

    it.each([
      [{ schema: 'missing' }, /schema "missing" does not exist/],
      [{ schema: 'barred' }, /GRANT USAGE/],
      [{ settings: { work_mem: 'lots' } }, /work_mem/],
    ])('stops every kind of call: %j', async (target, message) => {
      const tenants = { ...postgres.tenants(), a: { dsn: postgres.dsn, ...target } };
      const { manager, a, b } = await startOne({ tenants, sharedSchemas: 'public' });
      await expect(a.query(WRITE)).rejects.toThrow(message);
      await expect(a.query(`${WRITE}; SELECT 1`)).rejects.toThrow(message);
      const swallowing = a.transaction(async (tx) => {
        await failureOf(tx.query(WRITE));
        await failureOf(tx.query(WRITE));
      });
      await expect(swallowing).rejects.toThrow(message);
      const held = await manager.acquireTenantConn('a');
      await expect(held.query(WRITE)).rejects.toThrow(message);
      held.release();
      expect(await postgres.notes('public')).toEqual(['of public']);
      expect(await b.many('SELECT body FROM notes')).toEqual([{ body: 'of b' }]);
    });

    it('finds nothing in public unless that is a shared schema', async () => {
      const sql = "SELECT nextval('counter') > 0 AS found";
      await expect((await startOne()).a.query(sql)).rejects.toMatchObject({ code: '42P01' });
      expect(await (await startOne({ sharedSchemas: ['public'] })).a.one(sql)).toEqual({
        found: true,
      });
    });
  });

  describe('what a tenant leaves on a connection', () => {
    it.each(LEFTOVERS)('never reaches the next: $what', async ({ leave, notice }) => {
      const { manager, a, b } = await startOne();
      const main = manager.getNamedPool('main');
      const pid = await pidOf(a);
      const held = await manager.acquireNamedConn('main');
      await held.query(hidden(leave));
      expect(await held.one(notice)).toEqual({ noticed: true });
      held.release();
      const ways = [
        () => a.query(leave),
        () => a.query(hidden(leave)),
        () => a.transaction((tx) => tx.query(hidden(leave))),
      ];
      const looks = [
        () => b.one(notice),
        () => main.one(notice),
        () => b.transaction((tx) => tx.one(notice)),
        () => failureOf(b.query('SELECT 1 / 0')).then(() => main.one(notice)),
        () => main.one(`SELECT 1; ROLLBACK; ${notice}`),
      ];
      for (const way of ways) {
        for (const look of looks) {
          await way();
          expect(await look()).toEqual({ noticed: false });
        }
      }
      expect(await pidOf(b)).toBe(pid);
    });

    it('includes prepared statements, LISTEN and a session authorization', async () => {
      const { a, b } = await startOne({ tenants: postgres.tenants(postgres.adminDsn) });
      await a.query('PREPARE mine AS SELECT 1; LISTEN news');
      expect(await b.exists('SELECT pg_listening_channels()')).toBe(false);
      await expect(b.query('EXECUTE mine')).rejects.toMatchObject({ code: '26000' });
      await a.query(hidden('SET SESSION AUTHORIZATION other'));
      expect(await b.one('SELECT session_user::text AS name')).toEqual({ name: 'postgres' });
    });

    it('survives the loss of its own prepared statements', async () => {
      const { a, b } = await startOne();
      for (const sql of [hidden('DEALLOCATE ALL'), 'DEALLOCATE ALL', 'DISCARD ALL']) {
        await a.query(sql);
        for (let round = 0; round < 2; round++)
          expect(await b.one('SELECT body FROM notes')).toEqual({ body: 'of b' });
      }
    });

    it('rolls an open transaction back, and says so', async () => {
      const { manager, a, b } = await startOne();
      const open = "BEGIN; INSERT INTO notes VALUES ('open')";
      await expect(a.query(open)).rejects.toMatchObject({ code: 'open-transaction' });
      const held = await manager.acquireTenantConn('a');
      await held.query(open);
      held.release();
      expect(await b.one('SELECT count(*)::int FROM a.notes')).toEqual({ count: 1 });
    });

    it('frees a session lock without waiting for the next user', async () => {
      const { a } = await startOne();
      await a.query('SELECT pg_advisory_lock(9)');
      const locks = "SELECT FROM pg_locks WHERE locktype = 'advisory'";
      await eventually(async () => expect(await postgres.asAdmin(locks)).toEqual([]));
    });

    it("keeps what a poolFactory's own set-up has set", async () => {
      const poolFactory = (_: string, defaults: pg.PoolConfig) =>
        new pg.Pool(defaults).on('connect', (client) => {
          void client.query("SET ROLE other; SET timezone = 'Asia/Tokyo'");
        });
      const { a, b } = await startOne({ poolFactory });
      await a.query("RESET ROLE; SET timezone = 'UTC'");
      const sql = "SELECT current_user::text AS role, current_setting('timezone') AS zone";
      const seen = await b.transaction((tx) => tx.one(sql), { isolationLevel: 'serializable' });
      expect([seen, await b.one(sql)]).toEqual(
        Array(2).fill({ role: 'other', zone: 'Asia/Tokyo' }),
      );
    });
  });

  describe('round trips, counted by a proxy', () => {
    it('are one for a query, and BEGIN, the context and the clean-up add none', async () => {
      await using proxy = await startProxy(postgres.dsn);
      const tenants = postgres.tenants(proxy.dsn);
      const { manager, a, b } = await startOne({ tenants, statementTimeout: '1m' });
      await manager.getDsnPool(proxy.dsn).ping();
      const onHeld = async () => {
        await using held = await manager.acquireTenantConn('b');
        await held.query('SELECT 1');
        await held.query('SELECT 2');
      };
      const cases: [string, () => Promise<unknown>, number][] = [
        ["a tenant's first query", () => a.query('SELECT * FROM notes'), 1],
        ['another tenant, with parameters', () => b.query('SELECT $1::int', [1]), 1],
        ['a named statement', () => a.query({ name: 'n', text: 'SELECT 1' }), 1],
        ['leaving state', () => a.query('CREATE TEMP TABLE t (); SET ROLE other'), 1],
        ['the query after that', () => b.query('SELECT 1'), 1],
        [
          'leaving state unseen',
          () => a.query(hidden('CREATE TEMP TABLE t (); SET ROLE other')),
          1,
        ],
        ['the query after that', () => b.query('SELECT 1'), 1],
        ['a failing query', () => failureOf(a.query('SELECT 1 / 0')), 1],
        ['a query and COMMIT', () => a.transaction((tx) => tx.ping()), 2],
        [
          'the same, serializable',
          () => a.transaction(() => a.ping(), { isolationLevel: 'serializable' }),
          2,
        ],
        ['an empty transaction', () => a.transaction(() => Promise.resolve()), 0],
        ['two queries on a held connection', onHeld, 2],
      ];
      for (const [what, work, count] of cases) {
        expect([what, await proxy.roundTripsOf(work)]).toEqual([what, count]);
      }
    });
  });
});
