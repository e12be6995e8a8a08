import { PASSWORD } from '../lifecycle/fixtures/system-postgres.js';
import { changed, failureOf } from '../support/database.js';
import { tlsDoor } from '../support/front-doors.js';
import {
  authority,
  boot,
  factory,
  isEncrypted,
  ping,
  secure,
  server,
  stranger,
  withoutPassword,
} from './hosted-server.js';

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
