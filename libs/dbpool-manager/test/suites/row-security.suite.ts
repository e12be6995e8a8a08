import { tenantPolicySql, type Db } from 'nest-keel/dbpool-manager';
import { failureOf } from '../support/database.js';
import { useOneConnection } from '../support/one-connection.js';

describe('shared tables under row-level security', () => {
  const { postgres, startOne } = useOneConnection();

  const sharing = (dsn: string, rest = {}) => {
    const target = { dsn, schema: 'shared', ...rest };
    return { tenants: { a: target, b: target }, pools: { main: target } };
  };
  beforeEach(() =>
    postgres.asOwner(`DROP SCHEMA IF EXISTS shared CASCADE; CREATE SCHEMA shared;
      CREATE TABLE shared."Items" ("tenant id" text, name text);
      INSERT INTO shared."Items" VALUES ('a', 'of a'), ('b', 'of b'), ('', 'of nobody');
      ${tenantPolicySql('Items', 'tenant id', { schema: 'shared' }).repeat(2)}`),
  );
  const READ = 'SELECT name FROM "Items"';

  it("shows and accepts only the tenant's own rows, and none without a tenant", async () => {
    const { manager, a, b } = await startOne(sharing(postgres.dsn));
    expect(await a.many(READ)).toEqual([{ name: 'of a' }]);
    expect(await b.many(READ)).toEqual([{ name: 'of b' }]);
    expect(await manager.getNamedPool('main').many(READ)).toEqual([]);
    const forged = a.query(`INSERT INTO "Items" VALUES ('b', 'forged')`);
    await expect(forged).rejects.toMatchObject({ code: '42501' });
  });

  it('works on a column that is not text', async () => {
    await postgres.asOwner(`CREATE TABLE shared.n (id bigint); INSERT INTO shared.n VALUES (1), (2);
      ${tenantPolicySql('n', 'id', { schema: 'shared', type: 'bigint' })}`);
    const { manager } = await startOne(sharing(postgres.dsn));
    manager.setTenantDsn('2', postgres.dsn, 'shared');
    expect(await manager.getTenantPool('2').many('TABLE n')).toEqual([{ id: '2' }]);
    expect(await manager.getNamedPool('main').many('TABLE n')).toEqual([]);
  });

  async function expectRefusal(db: Db) {
    const write = `DELETE FROM "Items"`;
    for (const call of [() => db.query(write), () => db.transaction((tx) => tx.query(write))]) {
      const error = await failureOf(call());
      expect(error.code).toBe('rls-bypassed');
      expect(error.message).toMatch(/on "Items", .*no BYPASSRLS.*FORCE ROW LEVEL SECURITY/);
    }
    expect(await postgres.asAdmin('TABLE shared."Items"')).toHaveLength(3);
  }

  it('refuses a superuser, unless the settings name an ordinary role', async () => {
    await expectRefusal((await startOne(sharing(postgres.adminDsn))).a);
    const { a } = await startOne(sharing(postgres.adminDsn, { settings: { role: 'app' } }));
    expect(await a.many(READ)).toEqual([{ name: 'of a' }]);
  });

  it('refuses a role with BYPASSRLS', async () => {
    await postgres.asAdmin('CREATE ROLE bypasser BYPASSRLS IN ROLE app');
    const options = sharing(postgres.adminDsn, { settings: { role: 'bypasser' } });
    await expectRefusal((await startOne(options)).a);
  });

  it('refuses the owner without FORCE, until that is mended', async () => {
    await postgres.asOwner('ALTER TABLE shared."Items" NO FORCE ROW LEVEL SECURITY');
    const { a } = await startOne(sharing(postgres.dsn));
    await expectRefusal(a);
    await postgres.asOwner('ALTER TABLE shared."Items" FORCE ROW LEVEL SECURITY');
    expect(await a.many(READ)).toEqual([{ name: 'of a' }]);
  });

  it.each(['public', '"Odd. 1"'])('finds a table that has moved to %s', async (name) => {
    const schema = name.replaceAll('"', '');
    await postgres.asAdmin(`CREATE SCHEMA IF NOT EXISTS ${name};
      ALTER TABLE shared."Items" SET SCHEMA ${name}`);
    const { a } = await startOne({ tenants: { a: { dsn: postgres.adminDsn, schema } } });
    const error = await failureOf(a.ping());
    await postgres.asAdmin(`DROP TABLE ${name}."Items"`);
    expect(error.code).toBe('rls-bypassed');
  });

  it('refuses the first tenant of a resolver, before a second is known', async () => {
    const resolveTenant = () => Promise.resolve({ dsn: postgres.adminDsn, schema: 'shared' });
    await expectRefusal((await startOne({ tenants: {}, resolveTenant })).a);
  });

  it('lets a superuser serve a schema until a second tenant shares it', async () => {
    const { manager, a } = await startOne({ tenants: postgres.tenants(postgres.adminDsn) });
    await a.ping();
    manager.setTenantDsn('c', postgres.adminDsn, 'a');
    await expect(a.ping()).rejects.toMatchObject({ code: 'rls-bypassed' });
  });
});
