import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { eventually } from '@keel/testing';
import { TenantAdmin, TenantDb } from 'nest-keel/dbpool-manager';
import pg from 'pg';
import { rows } from './lifecycle/fixtures/rows.js';
import { PASSWORD, startSystemPostgres, systemBin } from './lifecycle/fixtures/system-postgres.js';
import { privateCa } from './support/certificates.js';
import { changed, failureOf, pidOf, useManagers } from './support/database.js';
import { sessionDoor, tlsDoor } from './support/front-doors.js';
import { startPgBouncer } from './support/pgbouncer.js';

const boot = useManagers();
const [authority, stranger] = [privateCa(), privateCa('DNS:another.test')];
const root = mkdtempSync(join(tmpdir(), 'keel-hosted-'));
let server, secure;

beforeAll(async () => {
  server = await startSystemPostgres('app');
  secure = await tlsDoor(server.dsn(), authority);
});
afterAll(async () => {
  await secure[Symbol.asyncDispose]();
  await server.stop();
  for (const each of [authority, stranger]) each.remove();
  rmSync(root, { recursive: true });
});

const asAdmin = (sql) => rows(server.adminDsn(), sql);
const withoutPassword = (dsn) => changed(dsn, { password: '' });
const factory = (options) => ({
  poolFactory: (_dsn, defaults) => new pg.Pool({ ...defaults, ...options }),
});
const ping = async (target, options = {}) =>
  (await boot({ tenants: { a: target }, ...options })).a.ping();
const isEncrypted = async (db) =>
  (await db.one('SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()')).ssl;

function migrations(sql) {
  const folder = mkdtempSync(join(root, 'migrations-'));
  writeFileSync(join(folder, '1.sql'), sql);
  return folder;
}

/** Aborts a long statement once it runs, and expects the server to have stopped it. */
async function expectCancel(db) {
  const running = () => asAdmin("SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'");
  const abort = new AbortController();
  const sleeping = failureOf(db.query('SELECT pg_sleep(60)', [], { signal: abort.signal }));
  await eventually(async () => expect(await running()).toHaveLength(1));
  abort.abort();
  expect((await sleeping).name).toBe('AbortError');
  await eventually(async () => expect(await running()).toHaveLength(0));
}

describe('TLS', () => {
  it.each([
    ['text', () => ({ ssl: { ca: authority.ca } })],
    ['text from a variable', () => ({ ssl: { ca: authority.ca.replaceAll('\n', '\\n') } })],
    ['bytes', () => ({ ssl: { ca: Buffer.from(authority.ca) } })],
    ['a file', () => ({ ssl: { ca: authority.caFile } })],
    ['sslrootcert', () => ({ dsn: `${secure.dsn}?ssl=require&sslrootcert=${authority.caFile}` })],
  ])('trusts a private CA that is given as %s', async (_, target) => {
    await expect(
      ping({ dsn: `${secure.dsn}?sslmode=verify-full`, ...target() }),
    ).resolves.toBeUndefined();
  });

  it.each([
    'sslmode=require',
    'ssl=require',
    'ssl=true',
    'sslrootcert=system',
    'sslmode=verify-ca',
  ])('says what to set when %s meets a certificate that it does not trust', async (query) => {
    expect(await failureOf(ping({ dsn: `${secure.dsn}?${query}` }))).toMatchObject({
      code: 'unreachable',
      message: expect.stringContaining('ssl: { ca }'),
    });
  });

  it("lets a poolFactory's CA win over the DSN, and a target's over both", async () => {
    const dsn = `${secure.dsn}?sslmode=verify-full&sslrootcert=${authority.caFile}`;
    const wrong = factory({ ssl: { ca: stranger.ca } });

    await expect(ping({ dsn }, wrong)).rejects.toThrow('ssl: { ca }');
    await expect(ping({ dsn: `${secure.dsn}?sslmode=no-verify` }, wrong)).rejects.toThrow(
      'ssl: { ca }',
    );
    await ping({ dsn, ssl: { ca: authority.ca } }, wrong);
  });

  it('lets no poolFactory weaken what the DSN asks for by name', async () => {
    await expect(
      ping(
        { dsn: `${secure.dsn}?sslmode=verify-full` },
        factory({ ssl: { rejectUnauthorized: false } }),
      ),
    ).rejects.toThrow('ssl: { ca }');
    const { a } = await boot({
      tenants: { a: { dsn: `${server.dsn()}?sslmode=no-verify` } },
      ...factory({ ssl: false }),
    });
    expect(await isEncrypted(a)).toBe(true);
  });

  it.each([
    ['ssl=true', {}],
    ['sslrootcert=system', {}],
    ['application_name=any', { ssl: true }],
  ])(
    'checks the certificate when uselibpqcompat comes with %s and no sslmode',
    async (query, more) => {
      await expect(
        ping({ dsn: `${secure.dsn}?uselibpqcompat=true&${query}`, ...more }),
      ).rejects.toThrow('ssl: { ca }');
    },
  );

  it("checks the name under verify-full, whatever a poolFactory's own check says", async () => {
    await using other = await tlsDoor(server.dsn(), stranger);
    const lax = factory({ ssl: { ca: stranger.ca, checkServerIdentity: () => undefined } });
    const pinned = factory({
      ssl: { ca: authority.ca, checkServerIdentity: () => new Error('not pinned') },
    });

    await expect(ping({ dsn: `${other.dsn}?sslmode=verify-full` }, lax)).rejects.toThrow(
      'sslmode=verify-ca',
    );
    await expect(ping({ dsn: `${secure.dsn}?sslmode=verify-full` }, pinned)).rejects.toThrow(
      'not pinned',
    );
  });

  it("takes pg's 'no-verify' from a poolFactory", async () => {
    const { a } = await boot({
      tenants: { a: { dsn: server.dsn() } },
      ...factory({ ssl: 'no-verify' }),
    });

    expect(await isEncrypted(a)).toBe(true);
  });

  it('checks the name, except under verify-ca', async () => {
    await using other = await tlsDoor(server.dsn(), stranger);
    const ssl = { ca: stranger.ca };

    await expect(ping({ dsn: other.dsn, ssl })).rejects.toThrow('sslmode=verify-ca');
    await ping({ dsn: `${other.dsn}?sslmode=verify-ca`, ssl });
  });

  it.each([
    ['ssl=false', false],
    ['sslmode=no-verify', true],
    ['sslmode=require&uselibpqcompat=true', true],
  ])('reads %s', async (query, expected) => {
    expect(
      await isEncrypted((await boot({ tenants: { a: { dsn: `${server.dsn()}?${query}` } } })).a),
    ).toBe(expected);
  });

  it('binds the channel where the DSN requires it, or does not connect', async () => {
    const query = '?channel_binding=require';
    const own = { ca: server.certificate };
    const { a } = await boot({ tenants: { a: { dsn: `${server.dsn()}${query}`, ssl: own } } });

    expect(await isEncrypted(a)).toBe(true);
    // Behind this door the server sees no TLS, and its superuser needs no password at all.
    await expect(
      ping({ dsn: `${secure.dsn}${query}`, ssl: { ca: authority.ca } }),
    ).rejects.toMatchObject({ code: 'no-channel-binding' });
    await expect(ping({ dsn: `${server.adminDsn()}${query}`, ssl: own })).rejects.toMatchObject({
      code: 'no-channel-binding',
    });
  });
});

describe('a password function', () => {
  it("is asked for each connection, in the place of the DSN's", async () => {
    const asked: unknown[] = [];
    const password = (connection) => (asked.push(connection), Promise.resolve(PASSWORD));
    const dsn = changed(server.dsn(), { password: 'expired' });
    const { a } = await boot({ tenants: { a: { dsn, password } } });

    await Promise.all([a.query('SELECT pg_sleep(0.05)'), a.query('SELECT pg_sleep(0.05)')]);
    expect(asked).toEqual(
      Array(2).fill({ host: '127.0.0.1', port: Number(new URL(dsn).port), user: 'app' }),
    );
    await ping({ dsn }, factory({ password }));
  });

  it('shares no connection with a target that has another', async () => {
    const dsn = withoutPassword(server.dsn());
    const { a, b } = await boot({
      tenants: { a: { dsn, password: () => PASSWORD }, b: { dsn, password: () => 'wrong' } },
    });

    await a.ping();
    await expect(b.ping()).rejects.toMatchObject({ code: '28P01' });
  });

  it('fails the call with a 503 when it fails', async () => {
    const password = () => Promise.reject(new Error('no token'));

    await expect(ping({ dsn: server.dsn(), password })).rejects.toMatchObject({
      code: 'unreachable',
      message: expect.stringContaining('no token'),
    });
  });
});

describe('a role with only the rights that the manual lists, over TLS and with a token', () => {
  it('runs the catalog, migrations, replicas, health, cancels, a backup and offboarding', async () => {
    await asAdmin("CREATE ROLE least LOGIN PASSWORD 'token'");
    await asAdmin('CREATE DATABASE locked');
    await rows(
      server.adminDsn('locked'),
      'REVOKE ALL ON DATABASE locked FROM PUBLIC; REVOKE ALL ON SCHEMA public FROM PUBLIC; GRANT CONNECT, CREATE ON DATABASE locked TO least',
    );
    const main = {
      dsn: changed(secure.dsn, {
        username: 'least',
        password: '',
        pathname: 'locked',
        hostname: 'localhost',
      }),
      ssl: { ca: authority.caFile },
      password: () => 'token',
    };
    const options = {
      catalog: { ...main, servers: { main, copy: main } },
      migrations: migrations('CREATE TABLE notes (id serial, body text)'),
    };
    const [one, other] = [await boot(options), await boot(options)];
    const admin = one.module.get(TenantAdmin);
    secure.names.length = 0;

    await admin.onboard('a', { server: 'main', schema: 'a', replicas: ['copy'] });
    await eventually(() => expect(other.module.get(TenantAdmin).list()).toHaveLength(1));
    await other.a.transaction((db) => db.query("INSERT INTO notes (body) VALUES ('x')"));
    expect(await one.a.replica().many('SELECT body FROM notes')).toEqual([{ body: 'x' }]);
    expect(await admin.migrateAll()).toMatchObject([{ status: 'current' }]);
    expect(Object.values(await one.manager.health())).toMatchObject([{ status: 'up' }]);
    await expectCancel(one.a);
    await admin.backup('a', join(root, 'a.backup'), { toolsDir: systemBin() });
    expect(
      JSON.stringify(await rows(server.adminDsn('locked'), 'SELECT * FROM keel_catalog.tenants')),
    ).not.toMatch(/token|CERT|ca\.pem/);
    await expect(admin.onboard('b', { ...main, schema: 'b' })).rejects.toThrow(
      'The catalog does not store this',
    );
    await admin.offboard('a', { dropData: true });

    expect(new Set(secure.names)).toEqual(new Set(['localhost']));
    expect([...one.logger.messages('warn'), ...other.logger.messages('warn')]).toEqual([]);
  });

  it("gives a replica's bare DSN the ssl and password of its target", async () => {
    const dsn = withoutPassword(secure.dsn);
    const replicas = [`${dsn}?application_name=replica`];
    const { a } = await boot({
      tenants: { a: { dsn, replicas, ssl: { ca: authority.ca }, password: () => PASSWORD } },
    });

    expect(await a.replica().one('SHOW application_name')).toEqual({ application_name: 'replica' });
  });
});

describe("a target's ssl, password and pooler", () => {
  const target = () => ({
    dsn: withoutPassword(secure.dsn),
    ssl: { ca: authority.ca },
    password: () => PASSWORD,
  });

  it("hold for an ORM's start-up query, which has no tenant", async () => {
    const { module } = await boot({ tenants: { a: target() } });

    expect((await module.get(TenantDb).asPgPool().query('SELECT version()')).rowCount).toBe(1);
  });

  it('give way to the CA of a replica that names its own', async () => {
    const replicas = [`${secure.dsn}?application_name=replica&sslrootcert=${authority.caFile}`];
    const { a } = await boot({
      tenants: { a: { dsn: server.dsn(), replicas, ssl: { ca: server.certificate } } },
    });

    expect(await a.replica().one('SHOW application_name')).toEqual({ application_name: 'replica' });
  });

  it('give way to the password of a DSN that the tenant is pointed at', async () => {
    const { manager, a } = await boot({ tenants: { a: { ...target(), password: 'expired' } } });

    manager.setTenantDsn('a', secure.dsn);
    await expect(a.ping()).resolves.toBeUndefined();
  });

  it('do not vouch for the sessions of another server', async () => {
    await using proxy = await sessionDoor(server.dsn());
    const { manager, a } = await boot({ tenants: { a: { dsn: server.dsn(), pooler: 'none' } } });

    manager.setTenantDsn('a', proxy.dsn);
    await expect(a.query('VACUUM')).rejects.toMatchObject({ code: 'needs-direct-connection' });
  });

  it('are not passed over when a known tenant is onboarded again', async () => {
    const known = { dsn: server.dsn(), schema: 'again' };
    const admin = (await boot({ tenants: { a: known } })).module.get(TenantAdmin);

    await expect(
      admin.onboard('a', { ...known, ssl: { ca: server.certificate } }),
    ).rejects.toMatchObject({ code: 'tenant-exists' });
  });

  it("never let pg_dump go around a poolFactory's stream", async () => {
    const options = {
      migrations: migrations('CREATE TABLE notes (id int)'),
      ...factory({ stream: () => new Socket() }),
    };
    const admin = (await boot(options)).module.get(TenantAdmin);
    await admin.onboard('a', { dsn: server.dsn(), schema: 'tunnelled' });

    await expect(
      admin.backup('a', join(root, 'tunnelled.backup'), { toolsDir: systemBin() }),
    ).rejects.toMatchObject({ code: 'needs-direct-connection' });
  });

  it('reach pg_dump with an encrypted client key', async () => {
    const [cert, key] = [join(root, 'client.pem'), join(root, 'client.key')];
    execFileSync(
      'openssl',
      [
        'req',
        '-x509',
        '-newkey',
        'ec',
        '-pkeyopt',
        'ec_paramgen_curve:P-256',
        '-subj',
        '/CN=app',
        '-passout',
        'pass:phrase',
        '-keyout',
        key,
        '-out',
        cert,
      ],
      { stdio: 'ignore' },
    );
    const dsn = `${secure.dsn}?sslrootcert=${authority.caFile}&sslcert=${cert}&sslkey=${key}&sslpassword=phrase`;
    const admin = (
      await boot({ migrations: migrations('CREATE TABLE notes (id int)') })
    ).module.get(TenantAdmin);
    await admin.onboard('a', { dsn, schema: 'keyed' });

    await admin.backup('a', join(root, 'keyed.backup'), { toolsDir: systemBin() });
    expect(statSync(join(root, 'keyed.backup')).size).toBeGreaterThan(0);
  });
});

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
