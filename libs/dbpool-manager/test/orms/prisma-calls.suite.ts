import { setTimeout as sleep } from 'node:timers/promises';
import { DbError, UnknownTenantError } from 'nest-keel/dbpool-manager';
import { tenantPrisma } from 'nest-keel/dbpool-manager/prisma';
import { changed, failureOf, untilAtRest } from '../support/database.js';
import { startPgBouncer } from '../support/pgbouncer.js';
import { useBlog } from './fixtures/blog-app.js';
import { blogTables } from './fixtures/blog.js';
import { changeMind } from './fixtures/tenant-app.js';

describe('tenantPrisma', () => {
  const { postgres, generated, start, names } = useBlog();

  describe('keeps tenants apart', () => {
    async function expectApart(tenants: object) {
      const { as, transactional, prisma, find, manager } = await start({
        tenants,
        maxConnections: 3,
      });
      const extended = prisma
        .$extends({ query: { $allOperations: ({ args, query }) => query(args) } })
        .$extends({ query: { $allOperations: ({ args, query }) => sleep(1, args).then(query) } });
      const write = (tenant: string, id: number, on = prisma) => {
        const posts = { create: [{ title: tenant }] };
        const data = { id, name: tenant, role: 'EDITOR', former: ['READER'], posts };
        return on.user.create({ data });
      };
      const writes = [
        (tenant: string, id: number) => as(tenant, () => write(tenant, id)),
        (tenant, id) => as(tenant, () => write(tenant, id, extended)),
        (tenant, id) => as(tenant, () => prisma.$transaction([write(tenant, id), find(id)])),
        (tenant, id) => as(tenant, () => extended.$transaction([write(tenant, id, extended)])),
        (tenant, id) => as(tenant, () => prisma.$transaction((tx) => write(tenant, id, tx))),
        (tenant, id) => transactional(tenant, () => write(tenant, id)),
      ];
      const everyone = (call: (tenant: string, id: number) => unknown) =>
        Promise.all(writes.flatMap((_, id) => ['a', 'b'].map((tenant) => call(tenant, id))));
      await everyone((tenant, id) => writes[id]!(tenant, id));

      const include = { posts: { select: { title: true } } };
      await everyone(async (tenant, id) => {
        const where = { id, role: 'EDITOR', former: { has: 'READER' } };
        const read = await as(tenant, () =>
          Promise.all([
            find(id),
            find(id, extended),
            prisma.user.findUnique({ where, include, relationLoadStrategy: 'join' }),
            prisma.user.findUnique({ where, include, relationLoadStrategy: 'query' }),
            find(id).posts(),
            prisma.$queryRaw`SELECT name FROM "User" WHERE id = ${id}`,
            prisma.user.count({ where: { posts: { some: {} } } }),
          ]),
        );
        const user = { id, tenant, name: tenant, role: 'EDITOR', former: ['READER'] };
        const posts = [{ title: tenant }];
        const withPosts = { ...user, posts };
        expect(read).toMatchObject([
          user,
          user,
          withPosts,
          withPosts,
          posts,
          [{ name: tenant }],
          6,
        ]);
      });
      await untilAtRest(manager);
    }

    const sharing = (dsn: string) => ({
      a: { dsn, schema: 'shared' },
      b: { dsn, schema: 'shared' },
    });

    it('with a schema each', () => expectApart(postgres.tenants()));

    it('with shared tables', () => expectApart(sharing(postgres.dsn)));

    it('with a database each', async () => {
      const { manager } = await start();
      const tenants = {};
      for (const id of ['a', 'b']) {
        await postgres.asAdmin(`CREATE DATABASE of_${id} OWNER app`);
        const dsn = changed(postgres.dsn, { pathname: `of_${id}` });
        await manager.getDsnPool(dsn).query(blogTables('public'));
        tenants[id] = { dsn };
      }
      await expectApart(tenants);
    });

    it('behind PgBouncer in transaction mode', async () => {
      await using pooler = await startPgBouncer(postgres.dsn, 2);
      await expectApart(postgres.tenants(pooler.dsn));
      await expectApart(sharing(pooler.dsn));
    });
  });

  describe('batches', () => {
    it("merge one tenant's look-ups of a tick into one statement", async () => {
      const { as, prisma, add, find } = await start();
      for (const id of ['a', 'b']) await as(id, () => Promise.all([add(1, id), add(2, id)]));
      const statements: unknown[] = [];
      prisma.$on('query', (event) => statements.push(event));
      const found = await Promise.all(
        [1, 2].flatMap((id) => ['a', 'b'].map((tenant) => as(tenant, () => find(id)))),
      );
      expect(found.map(({ id, name }) => `${name}${id}`)).toEqual(['a1', 'b1', 'a2', 'b2']);
      expect(statements).toHaveLength(2);
    });

    it('never hold calls from inside and outside a transaction', async () => {
      const { transactional, manager, add, find } = await start();
      const outside = (work) => manager.withoutTenant(() => manager.runAsTenant('a', work));
      const found = await transactional('a', async () => {
        await add(1, 'unsaved');
        return Promise.all([outside(() => find(1)), find(1).then(), outside(() => find(1))]);
      });
      expect(found).toMatchObject([null, { name: 'unsaved' }, null]);
    });

    it("lend no tenant to a caller that has none, and fail no other's call", async () => {
      const { as, add, find } = await start();
      await as('a', () => add(1, 'a'));
      const [before, own, after, unknown] = await Promise.all([
        failureOf(find(1)),
        as('a', () => find(1)),
        failureOf(find(1)),
        failureOf(as('nobody', () => find(1))),
      ]);
      expect(own.name).toBe('a');
      for (const error of [before, after]) expect(error).toBeInstanceOf(DbError);
      expect([before.code, after.code]).toEqual(['no-tenant', 'no-tenant']);
      expect(unknown).toBeInstanceOf(UnknownTenantError);
    });
  });

  describe('a call that has not started', () => {
    it('runs as the tenant that made it, whoever awaits it', async () => {
      const { as, transactional, manager, add } = await start();
      const addAsB = await as('b', () => manager.bind(add));
      await failureOf(transactional('a', () => addAsB(1, 'of b').then(changeMind)));
      expect([await names('a'), await names('b')]).toEqual([[], ['of b']]);
    });

    it('runs as whoever awaits it, if it was made with no tenant', async () => {
      const { as, add } = await start();
      const call = add(1, 'of b');
      await as('b', () => call);
      expect(await names('b')).toEqual(['of b']);
    });

    it("joins its own tenant's transaction in which it is awaited", async () => {
      const { as, transactional, add } = await start();
      const [call] = await as('a', () => [add(1, 'undone')]);
      await failureOf(transactional('a', () => call.then(changeMind)));
      expect(await names('a')).toEqual([]);
    });

    it("is refused in a $transaction with another tenant's", async () => {
      const { as, prisma, add } = await start();
      const [ofB] = await as('b', () => [add(1, 'of b')]);
      const error = await failureOf(as('a', () => prisma.$transaction([add(2, 'of a'), ofB])));
      expect(error.code).toBe('invalid-argument');
      expect([await names('a'), await names('b')]).toEqual([[], []]);
    });
  });

  it('leaves raw SQL as it is written', async () => {
    const { as, prisma, add } = await start();
    await as('b', () => add(1, 'of b'));
    const sql = `SELECT '"public"."User"' AS text, name, $1::text AS value,
      (SELECT count(*)::int FROM "public"."User") AS others FROM "User"`;
    expect(await as('b', () => prisma.$queryRawUnsafe(sql, '"public".'))).toEqual([
      { text: '"public"."User"', name: 'of b', value: '"public".', others: 0 },
    ]);
  });

  it('takes a client that is extended inside its function, in every way', async () => {
    const { as, db } = await start();
    const prisma = tenantPrisma(db, (adapter) =>
      new generated.PrismaClient({ adapter }).$extends({
        result: { user: { loud: { compute: ({ name }) => name.toUpperCase() } } },
        model: {
          user: {
            first(this: any) {
              return this.findUnique({ where: { id: 1 } });
            },
          },
        },
        client: { $add: (name: string) => prisma.user.create({ data: { id: 1, name } }) },
      }),
    );
    await Promise.all(['a', 'b'].map((id) => as(id, () => prisma.$add(id))));
    const found = await Promise.all(['a', 'b'].map((id) => as(id, () => prisma.user.first())));
    expect(found.map(({ loud }) => loud)).toEqual(['A', 'B']);
  });

  it('connects with no tenant, and leaves the connections to the manager', async () => {
    const { as, prisma, add, a } = await start();
    await prisma.$connect();
    await prisma.$disconnect();
    await a.ping();
    await as('a', () => add(1, 'after'));
    expect(await names('a')).toEqual(['after']);
  });
});
