import { eventually } from '@keel/testing';
import { UnknownTenantError } from 'nest-keel/dbpool-manager';
import pg from 'pg';
import { BLOCKED, failureOf, pidOf, schemaOf } from '../support/database.js';
import { startProxy } from '../support/loopback-proxy.js';
import { usePooling } from '../support/pooling.js';

describe('pooling', () => {
  const { postgres, start, startWith, labelled } = usePooling();
  const untilBackends = (count: number) =>
    eventually(async () => expect(await postgres.backends()).toHaveLength(count));

  function recordingFactory() {
    const made: pg.Pool[] = [];
    const poolFactory = (_: string, defaults: pg.PoolConfig) => {
      made.push(new pg.Pool(defaults));
      return made.at(-1)!;
    };
    return { made, poolFactory };
  }

  describe('pools', () => {
    it('are made lazily, one for equal DSNs, by whichever way in and however spelt', async () => {
      const { made, poolFactory } = recordingFactory();
      const { password, port } = new URL(postgres.dsn);
      const mode = process.env.PGSSLMODE ?? 'disable';
      const { manager, a } = await start({
        poolFactory,
        tenants: { a: { dsn: `${postgres.dsn}?sslmode=${mode}&application_name=x`, schema: 'a' } },
      });
      const spellings = [
        ` postgresql://%61pp:${password}@LOCALHOST:${port}/app?application_name=x&sslmode=${mode}\n`,
        `postgres:///app?host=127.0.0.1&port=${port}&user=app&password=${password}&sslmode=${mode}&application_name=x`,
        `host=127.0.0.1 port = ${port} user=app password='${password}' sslmode=${mode} application_name=x`,
      ];
      manager.setNamedDsn('main', spellings[2]!);
      expect(made).toHaveLength(0);
      const pid = await pidOf(manager.getNamedPool('main'));
      for (const db of [a, ...spellings.map((dsn) => manager.getDsnPool(dsn))]) {
        expect(await pidOf(db)).toBe(pid);
      }
      expect(made).toHaveLength(1);
      expect(await pidOf(manager.getDsnPool(postgres.dsn))).not.toBe(pid);
      expect(manager.getNamedDsn('main')).toBe(spellings[2]);
    });

    it('let running work finish, and close only when their last user has gone', async () => {
      const { made, poolFactory } = recordingFactory();
      const { manager, a, b } = await startWith({ poolFactory, maxConnections: 1 });
      manager.setNamedDsn('main', postgres.dsn);
      const pid = await pidOf(a);
      expect([manager.removeTenant('b'), manager.removeTenant('b')]).toEqual([true, false]);
      expect([manager.removeNamed('main'), manager.removeNamed('main')]).toEqual([true, false]);
      await expect(b.ping()).rejects.toBeInstanceOf(UnknownTenantError);
      await expect(manager.getNamedPool('main').ping()).rejects.toThrow('no pool named "main"');
      let queued!: Promise<unknown>;
      await a.transaction(async (tx) => {
        await tx.ping();
        queued = manager
          .acquireTenantConn('a')
          .then((held) => schemaOf(held).finally(() => held.release()));
        manager.removeTenant('a');
        expect(await pidOf(a)).toBe(pid);
      });
      expect(await queued).toBe('a');
      await untilBackends(0);
      await eventually(() => expect(made.map(({ ended }) => ended)).toEqual([true]));
      expect([manager.getTenantDsn('a'), manager.stats().servers]).toEqual([undefined, {}]);
    });

    it('send new work to the new target of a repointed tenant', async () => {
      const { manager, a } = await start({ tenants: { a: { dsn: labelled('old'), schema: 'a' } } });
      const unblock = await postgres.blocking();
      const running = a.one(`${BLOCKED}, current_schema() AS name`);
      manager.setTenantDsn('a', labelled('new'), 'b');
      expect([manager.getTenantDsn('a'), await schemaOf(a)]).toEqual([labelled('new'), 'b']);
      await unblock();
      expect((await running).name).toBe('a');
      await untilBackends(1);
      manager.setTenantDsn('a', labelled('newer'));
      expect(await schemaOf(a)).toBe('b');
      manager.setTenantDsn('a', { dsn: labelled('newer') });
      expect(await schemaOf(a)).toBe('public');
    });

    it("use a poolFactory's types, which none of the manager's own queries depend on, and its limit", async () => {
      const types = { getTypeParser: () => (text: string) => `<${text}>` };
      const poolFactory = (_: string, defaults: pg.PoolConfig) =>
        new pg.Pool({ ...defaults, types, max: 1 });
      const { manager, a, b } = await startWith({ poolFactory });
      const pids = await Promise.all([a, b, a].map(pidOf));
      expect(pids).toEqual(Array(3).fill(pids[0]));
      expect(await a.one('SELECT 1 AS n')).toEqual({ n: '<1>' });
      await a.query('VACUUM notes');
      await a.transaction((tx) => tx.replica().ping());
      expect(await manager.health({ timeout: '1m' })).toMatchObject({
        [postgres.name]: { status: 'up' },
      });
    });

    it.each([{ idleTimeout: 20 }, { maxLifetime: 20 }])(
      'close connections by %j',
      async (options) => {
        const { a } = await startWith(options);
        await a.ping();
        await untilBackends(0);
        await a.ping();
      },
    );
  });

  describe('the connection budget', () => {
    it('spans every DSN of a server, by closing idle connections', async () => {
      const ids = Array.from({ length: 12 }, (_, index) => `t${index}`);
      const tenants = Object.fromEntries(ids.map((id) => [id, { dsn: labelled(id) }]));
      const { manager } = await start({ tenants, maxConnections: 3 });
      const sql = `SELECT current_setting('application_name') AS id, count(*)::int AS open
      FROM pg_stat_activity WHERE application_name ~ '^t\\d'`;
      const rows = await Promise.all(
        [...ids, ...ids].map((id) => manager.getTenantPool(id).one(sql)),
      );
      expect(rows.map(({ id }) => id)).toEqual([...ids, ...ids]);
      expect(Math.max(...rows.map(({ open }) => open))).toBeLessThanOrEqual(3);
    });

    it('serves 10,000 registered tenants', async () => {
      const ids = Array.from({ length: 10_000 }, (_, index) => `t${index}`);
      const tenants = Object.fromEntries(ids.map((id) => [id, { dsn: postgres.dsn, schema: 'a' }]));
      const { manager } = await start({ tenants, maxConnections: 4, acquireTimeout: '1m' });
      const sample = ids.filter((_, index) => index % 25 === 0);
      const sql = "SELECT current_setting('app.current_tenant') AS id, pg_backend_pid() AS pid";
      const rows = await Promise.all(sample.map((id) => manager.getTenantPool(id).one(sql)));
      expect(rows.map(({ id }) => id)).toEqual(sample);
      expect(new Set(rows.map(({ pid }) => pid)).size).toBeLessThanOrEqual(4);
      expect(manager.stats().servers[postgres.name]).toMatchObject({ pools: 1, open: 4 });
    });

    it.each(['one pool', 'two pools'])(
      "does not let a tenant's 100 queued queries hold up another's, on %s",
      async (pools) => {
        const b = { dsn: pools === 'one pool' ? postgres.dsn : labelled('b'), schema: 'b' };
        const tenants = { ...postgres.tenants(), b };
        const app = await start({ tenants, maxConnections: 1, acquireTimeout: '1m' });
        const held = await app.manager.acquireTenantConn('a');
        const order: string[] = [];
        const calls = [...Array(100).fill(app.a), app.b].map(async (db) => {
          order.push(await schemaOf(db));
        });
        held.release();
        await Promise.all(calls);
        expect(order.indexOf('b')).toBe(1);
      },
    );

    it('keeps a tenant within maxConnectionsPerTenant, leaving the rest to others', async () => {
      const { manager, a, b } = await startWith({ maxConnections: 3, maxConnectionsPerTenant: 2 });
      const unblock = await postgres.blocking();
      const slow = Promise.all(Array.from({ length: 10 }, () => a.query(BLOCKED)));
      await postgres.untilBlocked(2);
      await b.ping();
      expect(manager.stats()).toEqual({
        servers: {
          [postgres.name]: {
            ...{ pools: 1, open: 3, idle: 1, waiting: 8, waits: 3, refused: 0 },
            waitTimeMs: expect.any(Number),
          },
        },
        tenants: {
          a: { active: 2, waiting: 8, acquired: 2, busyTimeMs: 0 },
          b: { active: 0, waiting: 0, acquired: 1, busyTimeMs: expect.any(Number) },
        },
      });
      await unblock();
      await slow;
      expect(manager.stats().servers[postgres.name]!.waitTimeMs).toBeGreaterThan(0);
      expect(manager.stats().tenants.a!.busyTimeMs).toBeGreaterThan(0);
    });

    it('ends a wait at acquireTimeout, and logs that once', async () => {
      const { manager, a, logger } = await startWith({ maxConnections: 1, acquireTimeout: 300 });
      const held = await eventually(() => manager.acquireTenantConn('b'));
      for (const error of await Promise.all([a.ping(), a.ping()].map(failureOf))) {
        expect([error.code, error.getStatus()]).toEqual(['acquire-timeout', 503]);
      }
      expect(logger.messages('warn').filter((line) => line.includes('came free'))).toHaveLength(1);
      held.release();
      await a.ping();
    });

    it('turns away the tenant with the most waiters when the queue is full', async () => {
      const { manager, a, b } = await startWith({ maxConnections: 1, maxWaiting: 3 });
      const held = await manager.acquireTenantConn('a');
      const calls = [a, a, a, a, b].map((db) =>
        schemaOf(db).catch((error: unknown) => (error as any).code),
      );
      held.release();
      expect(await Promise.all(calls)).toEqual(['a', 'a', 'queue-full', 'queue-full', 'b']);
      expect(manager.stats().servers[postgres.name]).toMatchObject({ refused: 2 });
    });

    it("is each server's own, so a silent server slows no other", async () => {
      await using silent = await startProxy(postgres.dsn);
      silent.silence();
      const tenants = { ...postgres.tenants(), b: { dsn: silent.dsn } };
      const { manager, a, b } = await start({ tenants, maxConnections: 1, acquireTimeout: '1m' });
      const controller = new AbortController();
      const stuck = Promise.all([1, 2, 3].map(() => failureOf(b.ping(controller))));
      expect(await schemaOf(a)).toBe('a');
      expect(manager.stats().servers[silent.name]).toMatchObject({ open: 1, waiting: 2 });
      controller.abort('gave up');
      expect(await stuck).toEqual(Array(3).fill('gave up'));
    });
  });
});
