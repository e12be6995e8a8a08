import { splitScript } from '@keel/postgres';
import fc from 'fast-check';
import { ConfigError } from 'nest-keel';
import {
  InjectDb,
  tenantFromHeader,
  tenantFromSubdomain,
  tenantFromUser,
  tenantPolicySql,
  Transactional,
} from 'nest-keel/dbpool-manager';
import { failureOf, useManagers } from '../support/database.js';

describe('configuration', () => {
  const start = useManagers();
  // Nothing here connects: pools are lazy.
  const dsn = 'postgres://app:secret@127.0.0.1:1/app';

  describe('options', () => {
    it('are all optional, and may be text', async () => {
      expect((await start({})).manager.stats()).toEqual({ servers: {}, tenants: {} });
      const tenants: any = { a: { dsn, settings: { work_mem: 64, jit: false }, replicas: dsn } };
      const { manager } = await start({ tenants, maxConnections: '5', acquireTimeout: '1m30s' });
      expect(manager.getTenantDsn('a')).toBe(dsn);
    });

    it('are refused with every problem at once', async () => {
      const options: any = {
        tenants: {
          a: { schema: 'é'.repeat(32) },
          b: {
            dsn,
            schema: '$user',
            settings: { Search_Path: 'x', 'not a name': '', 'a.b': '\0' },
          },
          '': { dsn },
          c: dsn,
        },
        pools: { main: { dsn, replicas: ['mysql://app:secret@127.0.0.1/app'] } },
        tenantSetting: 'tenant',
        maxConnections: 0,
        maxConections: 5,
      };
      const error = await failureOf(start(options));
      expect(error).toBeInstanceOf(ConfigError);
      expect(error.issues.map(({ path }: any) => path).sort()).toEqual([
        'maxConections',
        'maxConnections',
        'pools.main.replicas[0]',
        'tenantSetting',
        'tenants.a.dsn',
        'tenants.a.schema',
        'tenants.b.schema',
        'tenants.b.settings.Search_Path',
        'tenants.b.settings["a.b"]',
        'tenants.b.settings["not a name"]',
        'tenants.c',
        'tenants[""]',
      ]);
      expect(error.message).toContain('is 64 bytes long');
      expect(JSON.stringify([error.message, error.issues])).not.toContain('secret');
    });

    it.each([
      ['', /not a PostgreSQL DSN/],
      ['app:secret@127.0.0.1/app', /not a PostgreSQL DSN/],
      ['postgres://app:secret#1@127.0.0.1/app', /percent-encoded/],
      ['postgres://app:12/secret@127.0.0.1/app', /percent-encoded/],
      ['postgres://app:12?secret@127.0.0.1/app', /percent-encoded/],
      ['postgres://app:secret@one,two/app', /several hosts/],
      ['host=127.0.0.1 database=acme password=secret', /database where pg would ignore it/],
      ['postgres://app:secret@127.0.0.1?dbname=acme', /database where pg would ignore it/],
      ['host=127.0.0.1 port=none password=secret', /port/],
      [`${dsn}${'x'.repeat(61)}`, /database name that is 64 bytes/],
    ])('refuse the DSN %j without showing it, and keep the old target', async (bad, message) => {
      const { manager } = await start({ tenants: { a: { dsn } } });
      for (const use of [() => manager.setTenantDsn('a', bad), () => manager.getDsnPool(bad)]) {
        expect(use).toThrow(message);
        expect(use).not.toThrow('secret');
      }
      expect(manager.getTenantDsn('a')).toBe(dsn);
    });

    it.each(['schema', 'currentSchema', 'search_path'])(
      'refuse a DSN whose %s parameter is all that keeps a tenant out of public',
      async (name) => {
        const { manager } = await start({});
        const naming = (schema: string) => `${dsn}?${name}=${schema}`;
        expect(() => manager.setTenantDsn('a', naming('acme'))).toThrow(`pg ignores "${name}"`);
        expect(() => manager.setTenantDsn('a', naming('acme'))).not.toThrow('secret');
        manager.setTenantDsn('a', naming('acme'), 'acme');
        manager.setNamedDsn('main', naming('public'));
        expect(manager.getTenantDsn('a')).toBe(naming('acme'));
      },
    );

    it('tell DSNs apart by password, user, database and parameters', async () => {
      const { manager } = await start({});
      const others = [':other@', ':secret2@'].map((password) => dsn.replace(':secret@', password));
      for (const each of [
        dsn,
        ...others,
        dsn.replace('app:', 'x:'),
        `${dsn}2`,
        `${dsn}?ssl=true`,
      ]) {
        manager.getDsnPool(each);
      }
      manager.getDsnPool('postgres://app@/app?host=/nowhere&port=1');
      manager.getDsnPool('postgres://app@[::1]:1/app');
      const pools = Object.entries(manager.stats().servers).map(([name, each]) => [
        name,
        each.pools,
      ]);
      expect(Object.fromEntries(pools)).toEqual({
        '127.0.0.1:1': 6,
        '/nowhere:1': 1,
        '[::1]:1': 1,
      });
    });

    it.each(['', 'a\0b', '\ud800', 'x'.repeat(257), 7])(
      'refuse the tenant id %j',
      async (id: any) => {
        const { manager } = await start({});
        expect(() => manager.setTenantDsn(id, dsn)).toThrow('The tenant id');
      },
    );

    it('of decorators and helpers are checked where they are written', () => {
      expect(() => InjectDb('')).toThrow('inject TenantDb');
      expect(() => Transactional({ pools: 'main' as any })).toThrow('must be a list');
      expect(() => tenantFromHeader(undefined as any)).toThrow('needs a name');
      expect(() => tenantPolicySql('x'.repeat(64), 'id')).toThrow('64 bytes');
      expect(() => tenantPolicySql('t', 'id', { setting: "a.b'" })).toThrow('the setting');
      expect(() => tenantPolicySql('t', 'id', { type: 'int; --' as any })).toThrow('the type');
    });
  });

  describe('tenant sources', () => {
    it.each([
      ['acme.example.com', 'acme'],
      ['ACME.Example.com.:8443', 'acme'],
      ['example.com', undefined],
      ['a.b.example.com', undefined],
      ['acme.notexample.com', undefined],
      ['acme.example.com.evil.test', undefined],
      [undefined, undefined],
    ])('read the host %s as %s', (host, tenant) => {
      for (const domain of ['example.com', '*.Example.com', 'https://example.com:3000/']) {
        expect(tenantFromSubdomain(domain)({ headers: { host } })).toBe(tenant);
      }
    });

    it("prefer the adapter's hostname, which knows of trusted proxies", () => {
      const request = { hostname: 'a.example.com', headers: { host: 'b.example.com' } };
      expect(tenantFromSubdomain('example.com')(request)).toBe('a');
    });

    it.each([
      ['org', { org: 'acme' }, 'acme'],
      ['org.id', { org: { id: 7 } }, '7'],
      ['https://example.com/org', { 'https://example.com/org': 'acme' }, 'acme'],
      ['org', { org: ['acme'] }, undefined],
      ['org', undefined, undefined],
    ])('read %s of the user %j as %s', (field, user, tenant) => {
      expect(tenantFromUser(field)({ headers: {}, user })).toBe(tenant);
    });
  });

  describe('splitting a text into statements', () => {
    it('finds exactly the statements that were joined', () => {
      const noise = fc.string({ unit: fc.constantFrom(...`;'"\\$()-/*e \n`.split('')) });
      const token = fc.oneof(
        noise.map((text) => `'${text.replaceAll("'", "''")}'`),
        noise.map((text) => `E'${text.replace(/['\\]/g, '\\$&')}'`),
        noise.map((text) => `"${text.replaceAll('"', '""')}"`),
        noise.map((text) => `$tag$${text}$tag$`),
        noise.map((text) => `--${text.replaceAll('\n', '')}\n`),
        noise.map((text) => `/* /* ${text.replaceAll('*', '')} */ ; */`),
        fc.constantFrom('(a; b)', '$1', 'a$b$', 'begin', 'end', "date'\\'"),
      );
      const statement = fc.array(token).map((tokens) => `SELECT ${tokens.join(' ')}`);
      const property = fc.property(fc.array(statement), (statements) => {
        expect(splitScript(statements.join(';')).map(({ text }) => text)).toEqual(statements);
      });
      fc.assert(property, { seed: 4 });
    });

    it.each([
      ['/* c */ (SELECT 1)', 'plain'],
      ['start transaction', 'begin'],
      ['SET LOCAL TRANSACTION READ ONLY', 'mode'],
      ['-- c\nEnd;;', 'end'],
      ["PREPARE TRANSACTION 'x'", 'end'],
      ['ROLLBACK WORK TO SAVEPOINT s', 'other'],
      ["COMMIT PREPARED 'x'", 'other'],
    ])('takes %j as %s', (text, kind) => {
      expect(splitScript(text).map((part) => part.kind)).toEqual([kind]);
    });
  });
});
