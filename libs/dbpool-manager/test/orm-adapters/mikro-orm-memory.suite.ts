import { ref, RequestContext, wrap } from '@mikro-orm/postgresql';
import { failureOf } from '../support/database.js';
import { fail, LAYOUTS } from './layouts.js';
import { Author, Book, useMikroOrm } from './mikro-orm-app.js';

describe('MikroORM remembers by tenant', () => {
  const { start } = useMikroOrm();
  const FOREIGN = { code: 'foreign-entity' };

  it.each(LAYOUTS)('has an identity map for each tenant of a request, with %s', async (layout) => {
    const adapter = layout === 'shared tables' ? 'fastify' : 'express';
    const { request, as, authors, em, names } = await start({}, { layout, adapter });
    await request('a', async () => {
      const mine = await authors.findOneOrFail(1);
      mine.name = 'edit of a';
      const theirs = await as('b', () => authors.findOneOrFail(1));
      expect(theirs.name).toBe('b');
      theirs.name = 'edit of b';
      await as('b', () => em.flush());
      expect([await names('a'), await names('b')]).toEqual([['a'], ['edit of b']]);
      expect(await authors.findOneOrFail(1)).toBe(mine);
      expect(await as('b', () => authors.findOneOrFail(1))).toBe(theirs);
      await em.flush();
    });
    expect([await names('a'), await names('b')]).toEqual([['edit of a'], ['edit of b']]);
  });

  it.each(['a fork', 'a context', 'a transaction', 'the global manager'])(
    'also in %s',
    async (way) => {
      const allowGlobalContext = way === 'the global manager';
      const { as, em, manager } = await start({ allowGlobalContext });
      const check = async (own: typeof em) => {
        const read = async () => (await own.findOneOrFail(Author, 1)).name;
        const ids = ['a', 'b', 'a', 'b'];
        expect(await read()).toBe('a');
        expect(await Promise.all(ids.map((id) => as(id, read)))).toEqual(ids);
        await expect(manager.withoutTenant(read)).rejects.toThrow('no current tenant');
      };
      await as('a', () => {
        if (way === 'a context') return RequestContext.create(em, () => check(em));
        if (way === 'a transaction') return em.transactional(() => check(em));
        return check(way === 'a fork' ? em.fork() : em);
      });
    },
  );

  it("keeps another tenant's work out of a transaction, and its queries in their own", async () => {
    const { request, as, em, names } = await start();
    await request('a', async () => {
      (await as('b', () => em.findOneOrFail(Author, 1))).name = 'kept';
      const work = async () => {
        await em.nativeUpdate(Author, 1, { name: 'undone' });
        await as('b', () => em.flush());
        const query = em.createQueryBuilder(Author);
        await expect(as('b', () => query.getResult())).rejects.toThrow("another tenant's");
        await fail();
      };
      await expect(em.transactional(work)).rejects.toThrow('Changed my mind');
    });
    expect([await names('a'), await names('b')]).toEqual([['a'], ['kept']]);
  });

  it.each([false, true])("refuses another tenant's entity (dataloader: %s)", async (dataloader) => {
    const { request, as, em, names } = await start({ dataloader });
    await request('a', async () => {
      const author = await as('b', () => em.findOneOrFail(Author, 1));
      const book = await as('b', () => em.fork().findOneOrFail(Book, 1));
      author.name = 'edit of b';
      const uses = [
        () => em.persist(author),
        () => em.remove(author),
        () => em.refresh(author),
        () => em.upsertMany([author]),
        () => em.populate([author], ['books']),
        () => wrap(author).init(),
        () => author.books.load(),
        () => book.author.load(),
      ];
      for (const use of uses)
        await expect((async () => await use())()).rejects.toMatchObject(FOREIGN);
      await em.flush();
      expect((await as('b', () => book.author.load())).name).toBe('b');
      expect((await as('b', () => author.books.loadItems()))[0]!.title).toBe('b');

      (await em.findOneOrFail(Book, 1)).author = ref(
        await as('b', () => em.getReference(Author, 2)),
      );
      await expect(em.flush()).rejects.toMatchObject(FOREIGN);
    });
    expect([await names('a'), await names('b')]).toEqual([['a'], ['b']]);
  });

  it('forgets what a rolled-back transaction had changed, so a retry starts afresh', async () => {
    const { request, transactional, em, db, names } = await start();
    let attempts = 0;
    const append = async () => {
      (await em.findOneOrFail(Author, 1)).name += '+';
      await em.flush();
    };
    await request('a', async () => {
      await transactional(async () => {
        await append();
        if (++attempts === 1) await db.query("DO $$ BEGIN RAISE SQLSTATE '40001'; END $$");
      });
      await failureOf(transactional(() => transactional(append).then(fail)));
      expect((await em.findOneOrFail(Author, 1)).name).toBe('a+');
    });
    expect([attempts, await names('a')]).toEqual([2, ['a+']]);
  });

  it.each([true, false])(
    'puts back what it held before a rollback (loaded: %s)',
    async (loaded) => {
      const { request, transactional, em, db, names, logger } = await start();
      await request('a', async () => {
        const book = await em.findOneOrFail(Book, 1);
        const author = await em.findOneOrFail(Author, 1, { populate: loaded ? ['books'] : [] });
        book.title = 'pending';
        em.create(Author, { id: 2, name: 'pending' });
        const work = async () => {
          await author.books.load();
          em.create(Book, { id: 2, title: 'undone', author });
          book.author = ref(em.create(Author, { id: 3, name: 'undone' }));
          author.name = 'failed';
          await em.flush();
          em.remove(book).create(Author, { id: 4, name: 'never flushed' });
          await fail();
        };
        await expect(transactional(work)).rejects.toThrow('Changed my mind');
        expect([author.name, book.author.id]).toEqual(['a', 1]);
        author.name = 'failed';
        await em.flush();
        expect(await author.books.loadItems()).toEqual([book]);
        expect(await db.many('SELECT title, author_id FROM book')).toEqual([
          { title: 'pending', author_id: 1 },
        ]);
      });
      expect([await names('a'), logger.messages('error')]).toEqual([['failed', 'pending'], []]);
    },
  );

  it('refuses changes with no tenant, which no flush would write', async () => {
    const { as, em } = await start();
    const fork = em.fork();
    (await as('a', () => fork.findOneOrFail(Author, 1))).name = 'edit';
    await expect(fork.flush()).rejects.toMatchObject({ code: 'no-tenant' });
    expect(() => fork.persist(new Author())).toThrow('no current tenant');
  });

  it("keeps a request's entities through its transactions", async () => {
    const { request, as, em, names } = await start();
    await request('a', async () => {
      const mine = await em.findOneOrFail(Author, 1);
      await em.transactional(async () => {
        expect(await em.findOneOrFail(Author, 1)).toBe(mine);
        await as('b', async () => em.remove(await em.findOneOrFail(Author, 1)).flush());
      });
      mine.name = 'edit';
      await em.flush();
    });
    expect([await names('a'), await names('b')]).toEqual([['edit'], []]);
  });

  it('caches results by tenant', async () => {
    const { as, em, db } = await start();
    const read = (id: string, cache: any) =>
      as(id, async () => (await em.fork().find(Author, {}, { cache }))[0]!.name);
    const named = ['authors', 60_000];
    for (const way of [60_000, named]) {
      expect([await read('a', way), await read('b', way)]).toEqual(['a', 'b']);
    }
    for (const id of ['a', 'b']) await as(id, () => db.query("UPDATE author SET name = 'new'"));
    await as('a', () => em.fork().clearCache('authors'));
    expect([await read('a', named), await read('b', named)]).toEqual(['new', 'b']);
  });
});
