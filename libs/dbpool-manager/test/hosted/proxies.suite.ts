import { Socket } from 'node:net';
import { eventually } from '@keel/testing';
import { TenantAdmin } from 'nest-keel/dbpool-manager';
import pg from 'pg';
import { changed, failureOf, pidOf } from '../support/database.js';
import { sessionDoor } from '../support/front-doors.js';
import { startPgBouncer } from '../support/pgbouncer.js';
import { asAdmin, boot, expectCancel, factory, migrations, server } from './hosted-server.js';

describe('a cancel', () => {
  it('that is still on its way when statement_timeout strikes never hits the next tenant', async () => {
    await using proxy = await sessionDoor(server.dsn(), { hasOwnKeys: false });
    const tenants = {
      a: { dsn: proxy.dsn, settings: { statement_timeout: '100' } },
      b: { dsn: proxy.dsn },
    };
    const { a, b } = await boot({ maxConnections: 1, tenants });
    await a.ping();

    const aborted = failureOf(
      a.query('SELECT pg_sleep(5)', [], { signal: AbortSignal.timeout(50) }),
    );
    expect((await b.query('SELECT pg_sleep(0.4)')).rowCount).toBe(1);
    await aborted;
  });

  it('reaches a server that has TLS itself, and leaves the connection in use', async () => {
    const { a } = await boot({
      tenants: { a: { dsn: server.dsn(), ssl: { ca: server.certificate }, pooler: 'none' } },
    });
    const pid = await pidOf(a);

    await expectCancel(a);
    expect(await pidOf(a)).toBe(pid);
  });

  it("goes through a poolFactory's own stream", async () => {
    const port = Number(new URL(server.dsn()).port);
    const stream = () => {
      const socket = new Socket();
      const connect = socket.connect.bind(socket);
      return Object.assign(socket, { connect: () => connect(port, '127.0.0.1') });
    };

    await expectCancel(
      (
        await boot({
          tenants: { a: { dsn: changed(server.dsn(), { port: '1' }) } },
          ...factory({ stream }),
        })
      ).a,
    );
  });

  it.each([
    ['auto', true],
    ['session', true],
    ['auto', false],
  ])(
    'that a proxy passes on late never hits the next tenant (pooler: %s, keys of its own: %s)',
    async (pooler: any, hasOwnKeys) => {
      await using proxy = await sessionDoor(server.dsn(), { hasOwnKeys });
      const target = { dsn: proxy.dsn, pooler };
      const { a, b } = await boot({ maxConnections: 1, tenants: { a: target, b: target } });
      await a.ping();

      // The first outlasts its cancel, and the second ends before its cancel comes.
      for (const seconds of [5, 0.1]) {
        const aborted = a
          .query(`SELECT pg_sleep(${seconds})`, [], { signal: AbortSignal.timeout(50) })
          .catch(() => undefined);
        expect((await b.query('SELECT pg_sleep(0.4)')).rowCount).toBe(1);
        await aborted;
      }
    },
  );
});

describe('the pooler option', () => {
  const concurrently =
    '-- keel:no-transaction\nCREATE TABLE x (id int); CREATE INDEX CONCURRENTLY ON x (id);';

  it('lets a session keep its state behind a proxy that keeps it, where auto does not', async () => {
    await using proxy = await sessionDoor(server.dsn());
    const { manager, module } = await boot({ migrations: migrations(concurrently) });
    const admin = module.get(TenantAdmin);

    await expect(admin.onboard('b', { dsn: proxy.dsn, schema: 'guessed' })).rejects.toThrow(
      /pooler/,
    );
    await admin.onboard('a', { dsn: proxy.dsn, schema: 'told', pooler: 'session' });
    {
      await using held = await manager.acquireTenantConn('a');
      await held.query('CREATE TEMP TABLE kept (id int)');
      expect(await held.many('SELECT FROM kept')).toEqual([]);
    }
    await expect(manager.getTenantPool('a').query('SELECT FROM kept')).rejects.toMatchObject({
      code: '42P01',
    });
  });

  it('takes a proxy that shows no key of its own for a transaction pooler, when told', async () => {
    const { a } = await boot({ tenants: { a: { dsn: server.dsn(), pooler: 'transaction' } } });

    await expect(a.query('VACUUM')).rejects.toMatchObject({ code: 'needs-direct-connection' });
  });
});

describe('a catalog', () => {
  const direct = async (database) => {
    await asAdmin(`CREATE DATABASE ${database} OWNER app`);
    await asAdmin("CREATE ROLE plain LOGIN PASSWORD 'plain' IN ROLE app").catch(() => undefined);
    return changed(server.dsn(database), { username: 'plain', password: 'plain' });
  };
  async function expectToFollow(catalog, dsn) {
    const { module, logger } = await boot({ catalog });
    await (
      await boot({ catalog: { dsn } })
    ).module
      .get(TenantAdmin)
      .onboard('a', { dsn, schema: 'a' });
    await eventually(() => expect(module.get(TenantAdmin).list()).toHaveLength(1));
    await module.close();
    return logger;
  }

  it('finds that it cannot hear behind PgBouncer, says so, and polls', async () => {
    const dsn = await direct('bounced');
    await using bouncer = await startPgBouncer(dsn, 2);
    const { logger } = await boot({ catalog: { dsn: bouncer.dsn } });

    expect(logger.messages('warn')).toEqual([expect.stringContaining('hears no notifications')]);
    await expectToFollow({ dsn: bouncer.dsn, refreshInterval: '1h' }, dsn);
  });

  it("starts with a poolFactory that wraps pg's pool", async () => {
    const poolFactory = (_dsn, defaults): any => {
      const pool = new pg.Pool(defaults);
      const wrapper = {
        options: pool.options,
        connect: pool.connect.bind(pool),
        end: () => pool.end(),
        on: () => wrapper,
      };
      return wrapper;
    };
    const dsn = `${await direct('wrapped')}?channel_binding=disable`;
    const { module, a } = await boot({ catalog: { dsn }, poolFactory });

    await module.get(TenantAdmin).onboard('a', { dsn, schema: 'a' });
    await expect(a.ping()).resolves.toBeUndefined();
  });

  it('listens behind a proxy that keeps the session', async () => {
    const dsn = await direct('proxied');
    await using proxy = await sessionDoor(dsn);

    expect((await boot({ catalog: { dsn: proxy.dsn } })).logger.messages('warn')).toEqual([]);
    await expectToFollow({ dsn: proxy.dsn, refreshInterval: '1h' }, dsn);
  });
});
