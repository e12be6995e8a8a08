import { once } from 'node:events';
import { Readable } from 'node:stream';
import { text as readText } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { tenantPolicySql, type Db } from 'nest-keel/dbpool-manager';
import pg from 'pg';
import copy from 'pg-copy-streams';
import QueryStream from 'pg-query-stream';
import { AT_COMMIT } from './support/beside-pg.js';
import { NOTES, useManagers, usePostgres } from './support/database.js';
import { startPgBouncer } from './support/pgbouncer.js';

describe('asPgPool() behind PgBouncer', () => {
  const postgres = usePostgres(`${NOTES} ${AT_COMMIT}`);
  const start = useManagers();

  it('keeps the streams and scripts of concurrent tenants apart', async () => {
    await using pooler = await startPgBouncer(postgres.dsn, 2);
    const { db, manager } = await start({ tenants: postgres.tenants(pooler.dsn) });
    const pool = db.asPgPool();
    const load = (table: string, text: string) =>
      pipeline(Readable.from(text), pool.query(copy.from(`COPY ${table} FROM STDIN`)));
    const work = async (id: string, n: number) => {
      await load('notes', `${id}${n}\n`);
      await expect(load('once', '1\n1\n')).rejects.toMatchObject({ code: '23505' });
      const script = pool.query('BEGIN; DELETE FROM notes; COMMIT; selec');
      await expect(script).rejects.toMatchObject({ code: '42601', position: '35' });
      const named = new pg.Query({ name: 'all', text: 'TABLE notes' });
      const [{ rows }] = await once(pool.query(named), 'end');
      rows.push(...(await pool.query(new QueryStream('TABLE notes')).toArray()));
      const copied = await readText(pool.query(copy.to('COPY notes TO STDOUT')));
      const bodies: string[] = [...rows.map(({ body }: any) => body), ...copied.trim().split('\n')];
      expect(bodies.filter((body) => body === `${id}${n}`)).toHaveLength(3);
      expect(bodies.filter((body) => !body.startsWith(id))).toEqual([]);
    };
    const ids = Array.from({ length: 40 }, (_, n) => (n % 2 ? 'a' : 'b'));
    await Promise.all(ids.map((id, n) => manager.runAsTenant(id, () => work(id, n))));
    expect(await postgres.notes('a')).toHaveLength(20);
    expect(await postgres.notes('public')).toEqual([]);
    await manager.shutdown();
  });

  it("copies only a tenant's own rows of a shared table", async () => {
    await postgres.asOwner(`CREATE SCHEMA shared; CREATE TABLE shared.notes
      (body text, tenant text DEFAULT current_setting('app.current_tenant'));
      ${tenantPolicySql('notes', 'tenant', { schema: 'shared' })}`);
    await using pooler = await startPgBouncer(postgres.dsn, 1);
    const shared = { dsn: pooler.dsn, schema: 'shared' };
    const { a, b, manager } = await start({ tenants: { a: shared, b: shared } });
    const load = (db: Db, table: string) =>
      pipeline(
        Readable.from('x'),
        db.asPgPool().query(copy.from(`COPY ${table} (body) FROM STDIN`)),
      );
    await expect(load(a, 'notes')).rejects.toThrow('row-level security');
    for (const db of [a, b]) {
      await db.transaction(async () => {
        await db.query('CREATE TEMP TABLE staged (body text) ON COMMIT DROP');
        await load(db, 'staged');
        await db.query('INSERT INTO notes TABLE staged');
      });
    }
    expect(await readText(b.asPgPool().query(copy.to('COPY notes TO STDOUT')))).toBe('x\tb\n');
    await manager.shutdown();
  });
});
