import { execFileSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { Socket } from 'node:net';
import { join } from 'node:path';
import { eventually } from '@keel/testing';
import { TenantAdmin, TenantDb } from 'nest-keel/dbpool-manager';
import { rows } from '../lifecycle/fixtures/rows.js';
import { PASSWORD, systemBin } from '../lifecycle/fixtures/system-postgres.js';
import { changed } from '../support/database.js';
import { sessionDoor } from '../support/front-doors.js';
import {
  asAdmin,
  authority,
  boot,
  expectCancel,
  factory,
  migrations,
  root,
  secure,
  server,
  withoutPassword,
} from './hosted-server.js';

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
