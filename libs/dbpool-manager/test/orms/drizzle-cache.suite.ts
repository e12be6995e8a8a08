import { createRequire } from 'node:module';
import { sql } from 'drizzle-orm';
import { Cache } from 'drizzle-orm/cache/core';
import { drizzle } from 'drizzle-orm/node-postgres';
import { pgTable, text } from 'drizzle-orm/pg-core';
import pg from 'pg';
import { failureOf, untilAtRest, usePostgres } from '../support/database.js';
import { useTenantApps } from './fixtures/tenant-app.js';

/** Keeps JSON, as a cache in Redis would. */
class JsonCache extends Cache {
  readonly #entries = new Map<string, { json: string; tables: string[] }>();

  get keys() {
    return [...this.#entries.keys()];
  }

  strategy() {
    return 'all' as const;
  }

  get(key: string) {
    const entry = this.#entries.get(key);
    return Promise.resolve(entry && JSON.parse(entry.json));
  }

  put(key: string, result: unknown, tables: string[]) {
    this.#entries.set(key, { json: JSON.stringify(result), tables });
    return Promise.resolve();
  }

  onMutate({ tags = [], tables = [] }: any) {
    for (const [key, entry] of this.#entries) {
      const isStale = [tags].flat().includes(key) || entry.tables.some((t) => tables.includes(t));
      if (isStale) this.#entries.delete(key);
    }
    return Promise.resolve();
  }
}

describe("Drizzle's query cache", () => {
  const postgres = usePostgres(`
    CREATE SCHEMA a; CREATE TABLE a.notes (body text); CREATE SCHEMA b; CREATE TABLE b.notes (body text)`);
  const startApp = useTenantApps();
  const notes = pgTable('notes', { body: text() });

  const fill = (mark: string) =>
    postgres.asAdmin(`TRUNCATE a.notes, b.notes;
      INSERT INTO a.notes VALUES ('a${mark}'); INSERT INTO b.notes VALUES ('b${mark}')`);
  beforeEach(() => fill(''));

  async function start() {
    const app = await startApp({ tenants: postgres.tenants() });
    const read = async (id: string, query: () => unknown) => (await app.as(id, query))[0].body;
    const both = async (query: () => unknown) => [await read('a', query), await read('b', query)];
    return { ...app, read, both, orm: drizzle(app.db.asPgPool(), { cache: new JsonCache() }) };
  }

  it('keeps an entry for each tenant, until a write ends it', async () => {
    const { as, orm, both } = await start();
    const prepared = orm.select().from(notes).prepare('all_notes');
    expect(await both(() => orm.select().from(notes))).toEqual(['a', 'b']);
    await fill('2');
    expect(await both(() => prepared.execute())).toEqual(['a', 'b']);
    await as('a', () => orm.update(notes).set({ body: 'new' }));
    expect(await both(() => prepared.execute())).toEqual(['new', 'b2']);
    await expect(prepared.execute()).rejects.toMatchObject({ code: 'no-tenant' });
  });

  it('gives a tagged entry only to its tenant, and still invalidates by the tag', async () => {
    const { orm, both, read } = await start();
    const tagged = () => orm.select().from(notes).$withCache({ tag: 'notes' });
    expect(await both(tagged)).toEqual(['a', 'b']);
    await fill('2');
    expect(await read('b', tagged)).toBe('b');
    await orm.$cache.invalidate({ tags: 'notes' });
    expect(await read('b', tagged)).toBe('b2');
  });

  it("files a transaction's rows under the tenant that began it", async () => {
    const { as, orm, read, both } = await start();
    const inner = as('a', () => orm.transaction((tx) => read('b', () => tx.select().from(notes))));
    expect(await inner).toBe('a');
    expect(await both(() => orm.select().from(notes))).toEqual(['a', 'b']);
  });

  it("leaves the cache of pg's own pool alone", async () => {
    await start();
    const pool = new pg.Pool({ connectionString: postgres.dsn });
    const cache = new JsonCache();
    try {
      await drizzle(pool, { cache })
        .select({ one: sql`1` })
        .from(sql`a.notes`);
    } finally {
      await pool.end();
    }
    expect(cache.keys).toEqual([expect.stringMatching(/^[\da-f]{64}$/)]);
  });

  it('is refused in another copy of Drizzle, which works without it', async () => {
    const { as, db, a, both, manager } = await start();
    const other = createRequire(import.meta.url)('drizzle-orm/node-postgres').drizzle;
    const cache = new JsonCache();
    const cached = other(db.asPgPool(), { cache });
    const select = (on) => on.select().from(notes);
    for (const call of [() => select(cached), () => cached.transaction(select)]) {
      expect((await failureOf(as('a', call))).cause).toMatchObject({ code: 'unsupported-orm' });
    }
    expect(cache.keys).toEqual([]);
    const plain = other(db.asPgPool());
    expect(await both(() => select(plain))).toEqual(['a', 'b']);
    expect(await both(() => plain.transaction(select))).toEqual(['a', 'b']);
    expect(await select(other(a.asPgPool(), { cache }))).toEqual([{ body: 'a' }]);
    await untilAtRest(manager);
  });
});
