import { failureOf, untilAtRest } from '../support/database.js';
import { useBlog } from './fixtures/blog-app.js';
import { changeMind } from './fixtures/tenant-app.js';

describe("tenantPrisma's transactions", () => {
  const { postgres, generated, start, names } = useBlog();

  it('undo all of a failed $transaction, in both forms', async () => {
    const { as, prisma, add, manager } = await start();
    const list = () => prisma.$transaction([add(1, 'first'), add(1, 'again')]);
    const error = await failureOf(as('a', list));
    expect(error).toBeInstanceOf(generated.Prisma.PrismaClientKnownRequestError);
    expect(error).toMatchObject({ code: 'P2002', cause: { code: '23505' } });
    const callback = () => prisma.$transaction((tx) => add(1, 'x', tx).then(changeMind));
    await expect(as('a', callback)).rejects.toThrow('Changed my mind');
    expect(await names('a')).toEqual([]);
    await untilAtRest(manager);
  });

  it('are savepoints under @Transactional, in both forms and nested', async () => {
    const { transactional, prisma, add } = await start({ maxConnections: 1 });
    const work = async () => {
      await prisma.$transaction([add(1, 'listed')]);
      await failureOf(prisma.$transaction([add(2, 'undone'), add(1, 'again')]));
      await prisma.$transaction(async (tx) => {
        await failureOf(tx.$transaction((inner) => add(3, 'undone', inner).then(changeMind)));
        await add(4, 'called', tx);
      });
    };
    await expect(transactional('a', () => work().then(changeMind))).rejects.toThrow('my mind');
    expect(await names('a')).toEqual([]);
    await transactional('a', work);
    expect(await names('a')).toEqual(['listed', 'called']);
  });

  it('take their isolation level, in both forms', async () => {
    const { as, prisma } = await start();
    const level = (on) => on.$queryRaw`SELECT current_setting('transaction_isolation') AS level`;
    const options = { isolationLevel: 'Serializable' };
    const [[listed], called] = await as('a', () =>
      Promise.all([
        prisma.$transaction([level(prisma), prisma.user.count()], options),
        prisma.$transaction(level, options),
      ]),
    );
    expect([...listed, ...called]).toEqual(Array(2).fill({ level: 'serializable' }));
  });

  it("roll back and free their connection at Prisma's timeout", async () => {
    const { as, prisma, add, manager } = await start();
    const slow = async (tx) => {
      await add(1, 'late', tx);
      await untilAtRest(manager);
    };
    const error = await failureOf(as('a', () => prisma.$transaction(slow, { timeout: 200 })));
    expect(error.code).toBe('P2028');
    expect(await names('a')).toEqual([]);
  });

  it('take turns under @Transactional, where each nested write is one', async () => {
    const { transactional, prisma } = await start({ maxConnections: 1 });
    const write = (id: number) =>
      prisma.user.create({ data: { id, name: `n${id}`, posts: { create: { title: 'x' } } } });
    await transactional('a', () => Promise.allSettled([1, 2, 2, 3].map(write)));
    expect(await names('a')).toEqual(['n1', 'n2', 'n3']);
  });

  it('stay with their tenant, while the client follows a switch', async () => {
    const { as, prisma, add } = await start();
    const work = (tx) => as('b', () => Promise.all([add(1, 'by tx', tx), add(1, 'by client')]));
    await as('a', () => prisma.$transaction(work));
    expect([await names('a'), await names('b')]).toEqual([['by tx'], ['by client']]);
  });

  const RENAME = { where: { id: 1 }, data: { name: 'renamed' } };

  it.each([
    ['a model', (prisma) => prisma.user.update(RENAME)],
    ['raw SQL', (prisma) => prisma.$executeRaw`UPDATE "User" SET name = 'renamed'`],
    ['a list', (prisma) => prisma.$transaction([prisma.user.count(), prisma.user.update(RENAME)])],
    ['a callback', (prisma) => prisma.$transaction((tx) => tx.user.update(RENAME))],
  ])('are run again by retries after a serialisation failure in %s', async (_, rename) => {
    const { as, retrying, prisma, add, find } = await start();
    await as('a', () => add(1, 'first'));
    let runs = 0;
    await retrying('a', async () => {
      await find(1);
      if (++runs === 1) await postgres.asAdmin(`UPDATE a."User" SET name = 'rival'`);
      await rename(prisma);
    });
    expect([runs, await names('a')]).toEqual([2, ['renamed']]);
  });
});
