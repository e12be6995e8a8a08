import { tenantPrisma } from 'nest-keel/dbpool-manager/prisma';
import { usePostgres } from '../support/database.js';
import { usePrismaClient } from './fixtures/prisma-clients.js';
import { useTenantApps } from './fixtures/tenant-app.js';

const MODELS = `
  enum Tier {
    FREE
    PAID
    @@schema("common")
  }
  enum State {
    OPEN
    CLOSED
    @@schema( "public" ) // schemas = ["tenant"]
  }
  model Plan {
    id       Int       @id
    tier     Tier
    accounts Account[]
    @@schema("common")
  }
  /// Not @@schema("template").
  model Account {
    id     Int    @id
    name   String @default("@@schema(\\"public\\")")
    state  State  @default(OPEN)
    planId Int
    plan   Plan   @relation(fields: [planId], references: [id])
    @@schema("public")
  }`;

const tablesOf = (schema: string) => `
  CREATE SCHEMA IF NOT EXISTS ${schema};
  CREATE TYPE ${schema}."State" AS ENUM ('OPEN', 'CLOSED');
  CREATE TABLE ${schema}."Account" (
    id int PRIMARY KEY, name text, state ${schema}."State", "planId" int REFERENCES common."Plan");`;

describe('tenantPrisma with @@schema', () => {
  const postgres = usePostgres(`
    CREATE SCHEMA common;
    CREATE TYPE common."Tier" AS ENUM ('FREE', 'PAID');
    CREATE TABLE common."Plan" (id int PRIMARY KEY, tier common."Tier");
    INSERT INTO common."Plan" VALUES (1, 'PAID');
    ${['a', 'b', 'public'].map(tablesOf).join('')}`);
  const generated = usePrismaClient(MODELS, 'schemas = ["common", "public"] // "tenant"');
  const startApp = useTenantApps();

  let inlineSchema: string | undefined;

  /** The client is as if it had been generated with the schema `from` named `to`. */
  async function start(options?: object, to = 'public', from = 'public') {
    const app = await startApp({ tenants: postgres.tenants() });
    const configOverride = (config) => {
      // Prisma keeps what this returns for later clients.
      inlineSchema ??= config.inlineSchema;
      return { ...config, inlineSchema: inlineSchema!.replaceAll(`"${from}"`, `"${to}"`) };
    };
    const create = (adapter) =>
      new generated.PrismaClient({ adapter, __internal: { configOverride } });
    return { ...app, prisma: tenantPrisma(app.db, create, options) };
  }

  const names = async (schema: string) =>
    (await postgres.asAdmin(`SELECT name FROM ${schema}."Account"`)).map(({ name }) => name);

  afterEach(() => postgres.asAdmin('TRUNCATE a."Account", b."Account", public."Account"'));

  it.each([
    ['public', undefined],
    ['tenant', { sourceSchema: 'tenant' }],
  ])('gives each tenant the models of %s, and shares the others', async (source, options) => {
    const { as, prisma } = await start(options, source);
    const everyone = (call) => Promise.all(['a', 'b'].map((id) => as(id, () => call(id))));
    await everyone((name) =>
      prisma.account.create({
        data: { id: 1, name, state: 'CLOSED', plan: { connect: { id: 1 } } },
      }),
    );
    const plans = await everyone(() =>
      prisma.plan.findUnique({
        where: { id: 1, tier: 'PAID' },
        include: { accounts: { where: { state: 'CLOSED' } } },
      }),
    );
    expect(plans).toMatchObject(['a', 'b'].map((name) => ({ tier: 'PAID', accounts: [{ name }] })));
    expect(await names('public')).toEqual([]);
  });

  it('changes no text in the Prisma schema', async () => {
    const { as, prisma } = await start();
    await as('a', () => prisma.account.create({ data: { id: 1, planId: 1 } }));
    expect(await names('a')).toEqual(['@@schema("public")']);
  });

  it('leaves every model where it says with sourceSchema: false', async () => {
    const { as, prisma } = await start({ sourceSchema: false });
    await as('a', () => prisma.account.create({ data: { id: 1, name: 'x', planId: 1 } }));
    expect([await names('a'), await names('public')]).toEqual([[], ['x']]);
  });

  it('refuses a sourceSchema that is not listed, and does not guess one', async () => {
    await expect(start({ sourceSchema: 'pubic' })).rejects.toThrow(
      'lists "common", "public", and sourceSchema is "pubic"',
    );
    await expect(start(undefined, 'app')).rejects.toThrow('Set sourceSchema');
  });

  it('does not take public for the tenants beside a schema that is named for them', async () => {
    await expect(start(undefined, 'tenant', 'common')).rejects.toThrow(
      'lists "tenant", "public", and it is not clear',
    );
  });
});
