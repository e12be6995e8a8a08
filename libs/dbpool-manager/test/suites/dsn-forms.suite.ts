import { generateKeyPairSync } from 'node:crypto';
import { useManagers } from '../support/database.js';

// Nothing here connects. Should it ever, nothing listens on port 1.
const URL_AT = 'postgres://app:hunter2@127.0.0.1:1/app';
const KEYWORDS_AT = 'host=127.0.0.1 port=1 user=app';

describe('the forms of a DSN', () => {
  const boot = useManagers();

  it.each([
    ['Supabase', 'postgresql://postgres.abcdefgh:pw@127.0.0.1:1/postgres?pgbouncer=true'],
    ['Neon', `${URL_AT}?sslmode=require&channel_binding=require&options=endpoint%3Dep-1`],
    ['RDS', `${KEYWORDS_AT} dbname=app sslmode=verify-full sslrootcert=system`],
    ['Cloud SQL', 'postgresql://app:pw@/app?host=/nowhere/project:region:instance&port=1'],
    ['Azure', `${KEYWORDS_AT}@server dbname=app password='a b' sslmode=require`],
    ['Heroku', `${URL_AT}?ssl=true`],
  ])('takes that of %s', async (_, dsn) => {
    const { manager } = await boot({ tenants: { a: { dsn } } });

    expect(Object.keys(manager.stats().servers)).toEqual([expect.stringMatching(/:1$/)]);
  });

  it.each([
    [`DATABASE_URL=${URL_AT}`, 'name of a variable'],
    [`export DATABASE_URL="${URL_AT}"`, 'name of a variable'],
    [`psql '${URL_AT}'`, 'psql command'],
    [`"${URL_AT}"`, 'in quotes'],
    ['jdbc:postgresql://127.0.0.1:1/app?password=hunter2', 'JDBC'],
    [URL_AT.replace('postgres', 'postgresql+psycopg'), 'another language'],
    ['Server=127.0.0.1;Port=1;Password=hunter2;', '.NET'],
    ['User Id=app;Password=hunter2;Server=127.0.0.1;Port=1', '.NET'],
    ['host=127.0.0.1;port=1;password=hunter2', '.NET'],
    ['hots=127.0.0.1 port=1 password=hunter2', 'has no host'],
    ['service=shop port=1', 'has service'],
    ['hostaddr=127.0.0.1 port=1', 'has hostaddr'],
    ['host=127.0.0.1,127.0.0.2 port=1', 'several hosts'],
    [URL_AT.replace('hunter2', '[YOUR-PASSWORD]'), 'placeholder'],
    [`${KEYWORDS_AT} password={your_password}`, 'placeholder'],
    [`${URL_AT}?sslmode=requir`, 'unknown value for sslmode'],
    [`${URL_AT}?ssl=please`, 'unknown value for ssl'],
    [`${URL_AT}?sslmode=disable&channel_binding=require`, 'turns TLS off'],
    [`${URL_AT}?gssencmode=require`, 'has gssencmode'],
    [`${URL_AT}?sslrootcert=/nowhere/ca.pem`, '"/nowhere/ca.pem" cannot be read'],
  ])('refuses %s at start-up', async (dsn, cause) => {
    const starting = boot({ tenants: { a: { dsn } } });

    await expect(starting).rejects.toMatchObject({
      name: 'ConfigError',
      message: expect.stringContaining(cause),
    });
    await expect(starting).rejects.not.toThrow('hunter2');
  });

  it.each([
    [{ dsn: `${URL_AT}?sslmode=require`, ssl: false }, 'contradicts'],
    [{ dsn: `${URL_AT}?sslmode=disable`, ssl: true }, 'contradicts'],
    [{ dsn: `${URL_AT}?sslmode=verify-full`, ssl: { rejectUnauthorized: false } }, 'contradicts'],
    [{ dsn: URL_AT, ssl: { ca: '/nowhere/ca.pem' } }, 'cannot be read'],
    [{ dsn: URL_AT, ssl: { ca: '-----BEGIN CERTIFICATE-----\ncut short' } }, 'not a certificate'],
    [{ dsn: URL_AT, password: '' }, 'is empty'],
    [{ dsn: URL_AT, pooler: 'statement' }, 'is not a choice'],
  ])('refuses the target %j', async (target: any, cause) => {
    await expect(boot({ tenants: { a: target } })).rejects.toThrow(cause);
    await expect(boot({ catalog: target })).rejects.toThrow(cause);
  });

  it('does not show a key that has lost its first and last lines', async () => {
    const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    const key = privateKey.export({ type: 'pkcs8', format: 'der' }).toString('base64');
    const starting = boot({ tenants: { a: { dsn: URL_AT, ssl: { key } } } });

    await expect(starting).rejects.toThrow('cannot be read');
    await expect(starting).rejects.not.toThrow(key.slice(50, 70));
  });
});
