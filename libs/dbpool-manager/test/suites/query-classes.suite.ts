import { once } from 'node:events';
import { Readable } from 'node:stream';
import { text as readText } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { eventually } from '@keel/testing';
import pg from 'pg';
import copy from 'pg-copy-streams';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { outcomeOf, useBesidePg } from '../support/beside-pg.js';
import { failureOf, untilAtRest } from '../support/database.js';

class OwnQuery extends pg.Query {}

type Target = Pick<pg.Pool, 'query'>;
const insert = (table: string, values: number[]) =>
  `INSERT INTO ${table} VALUES (${values.join('), (')}) RETURNING n`;
const ending = async (query: pg.Query) => (await once(query, 'end'))[0];
const ENDLESS = 'SELECT generate_series(1, 1e12::bigint) AS n';

/** Each way to write, which settles when it has reported how the write went. */
const WRITES: Record<string, (on: Target, table: string, values: number[]) => Promise<unknown>> = {
  'a cursor': (on, ...what) => on.query(new Cursor(insert(...what))).read(9),
  'a cursor that is closed early': async (on, ...what) => {
    const cursor = on.query(new Cursor(insert(...what)));
    await cursor.read(1);
    await cursor.close();
  },
  'a query stream': (on, ...what) => on.query(new QueryStream(insert(...what))).toArray(),
  'a pg.Query': (on, ...what) => ending(on.query(new pg.Query(insert(...what)))),
  'a subclass of pg.Query': (on, ...what) => ending(on.query(new OwnQuery(insert(...what)))),
  'COPY FROM': (on, table, values) =>
    pipeline(Readable.from(values.join('\n')), on.query(copy.from(`COPY ${table} FROM STDIN`))),
  'COPY TO': (on, ...what) => readText(on.query(copy.to(`COPY (${insert(...what)}) TO STDOUT`))),
};

describe('query classes', () => {
  const { postgres, start, likePg } = useBesidePg();

  describe.each(Object.entries(WRITES))('a write through %s', (_, write) => {
    it('is reported only when it is saved, or has failed to be', async () => {
      const { a, manager, logger } = await start();
      const pool = a.asPgPool();
      const client = await pool.connect();
      await write(client, 'slow', [1, 2]);
      expect(await postgres.asOwner('TABLE a.slow')).toHaveLength(2);
      await expect(write(client, 'once', [1, 1])).rejects.toMatchObject({ code: '23505' });
      await expect(write(pool, 'missing', [1])).rejects.toMatchObject({ code: '42P01' });
      await write(pool, 'once', [1, 2]);
      client.release();
      await untilAtRest(manager);
      await eventually(() => expect(pool.totalCount).toBe(0));
      expect(logger.messages('error')).toEqual([]);
    });

    it('joins a transaction, and needs a tenant', async () => {
      const { a, db } = await start();
      const client = await a.asPgPool().connect();
      await a.transaction(async (tx) => {
        await write(client, 'once', [1, 2]);
        expect(await a.many('TABLE once')).toHaveLength(2);
        await a.query('TRUNCATE notes');
        await tx.rollback();
      });
      const swallow = () => write(client, 'missing', [1]).catch(() => undefined);
      await expect(a.transaction(swallow)).rejects.toMatchObject({ code: '42P01' });
      await expect(write(db.asPgPool(), 'once', [3])).rejects.toMatchObject({ code: 'no-tenant' });
      expect(await a.many('TABLE once')).toEqual([]);
    });
  });

  it('copies much data both ways, and streams it, as pg does', async () => {
    const lines = Array.from({ length: 3_000 }, (_, n) => `${n} é ${'x'.repeat(100)}\n`);
    const seen = await likePg(async (client) => {
      const into = client.query(copy.from('COPY notes FROM STDIN'));
      await pipeline(Readable.from(lines), into);
      const out = client.query(copy.to('COPY notes TO STDOUT'));
      const isSame = (await readText(out)) === lines.join('');
      const rows = await client
        .query(new QueryStream('TABLE notes', [], { batchSize: 500 }))
        .toArray();
      return [into.rowCount, out.rowCount, isSame, rows.length];
    });
    expect(seen).toEqual([3_000, 3_000, true, 3_000]);
  });

  it('holds the server back for a slow reader of COPY TO, and stops when it leaves', async () => {
    const { a, b } = await start();
    const sql = `COPY (SELECT repeat('x', 9999) FROM (${ENDLESS}) g) TO STDOUT`;
    const out = a.asPgPool().query(copy.to(sql));
    await once(out, 'readable');
    await eventually(async () => {
      expect(await postgres.backends("wait_event = 'ClientWrite'")).toHaveLength(1);
    });
    expect(out.readableLength).toBeLessThan(1e6);
    out.destroy();
    expect(await b.one('SELECT current_schema()')).toEqual({ current_schema: 'b' });
  });

  it('saves nothing of a COPY that fails on either side, and keeps its connection', async () => {
    const { a } = await start();
    const client = await a.asPgPool().connect();
    const pid = await a.one('SELECT pg_backend_pid()');
    const load = (source: Iterable<string>) =>
      pipeline(Readable.from(source), client.query(copy.from('COPY once FROM STDIN')));
    function* source(isBroken: boolean) {
      yield '1\n';
      if (isBroken) throw new Error('The upload broke.');
      for (let n = 0; n < 2_000; n++) yield `${'not a number'.repeat(999)}\n`;
    }
    await expect(load(source(true))).rejects.toThrow('The upload broke.');
    await expect(load(source(false))).rejects.toMatchObject({ code: '22P02' });
    const out = client.query(
      copy.to('COPY (SELECT 1 / n FROM generate_series(-9999, 0) n) TO STDOUT'),
    );
    await expect(readText(out)).rejects.toMatchObject({ code: '22012' });
    expect(await a.many('TABLE once')).toEqual([]);
    expect(await a.one('SELECT pg_backend_pid()')).toEqual(pid);
  });

  it('finishes at release what needs no caller, and ends the rest', async () => {
    const { a, manager } = await start();
    for (const leave of [
      (client: Target) => client.query(copy.from('COPY once FROM STDIN')).end('1\n'),
      (client: Target) => client.query(new pg.Query(insert('once', [2]))),
      (client: Target) => client.query(copy.from('COPY once FROM STDIN')).write('3\n'),
      (client: Target) => client.query(copy.to(`COPY (${ENDLESS}) TO STDOUT`)),
      (client: Target) => client.query(new QueryStream(ENDLESS)),
    ]) {
      const client = await a.asPgPool().connect();
      leave(client);
      await client.end();
    }
    await untilAtRest(manager);
    expect(await a.many('TABLE once')).toEqual([{ n: 1 }, { n: 2 }]);
  });

  it('undoes a half-read write at a release with an error, and logs one that fails', async () => {
    const { a, logger } = await start();
    for (const [values, error] of [
      [[1, 2], true],
      [[3, 3], false],
    ] as const) {
      const client = await a.asPgPool().connect();
      await client.query(new Cursor(insert('once', [...values]))).read(1);
      client.release(error);
    }
    await eventually(() => expect(logger.messages('error')).toHaveLength(1));
    expect(await a.many('TABLE once')).toEqual([]);
  });

  it('closes a cursor at any point, with its portal', async () => {
    const client = await (await start()).a.asPgPool().connect();
    await client.query('BEGIN');
    await client.query(new Cursor(ENDLESS)).close();
    const empty = client.query(new Cursor(''));
    expect(await empty.read(1)).toEqual([]);
    await empty.close();
    for await (const { n } of client.query(new QueryStream(ENDLESS))) if (n === '150') break;
    expect((await client.query("SELECT FROM pg_cursors WHERE name <> ''")).rowCount).toBe(0);
    await client.end();
  });

  it('reports a parser that throws, and a connection that dies', async () => {
    const { a } = await start();
    const client = await a.asPgPool().connect();
    const types = { getTypeParser: () => JSON.parse };
    const unreadable = client.query(new Cursor("SELECT 'x'", [], { types }));
    await expect(unreadable.read(1)).rejects.toThrow('JSON');
    const into = client.query(copy.from('COPY once FROM STDIN'));
    const failure = once(into, 'error');
    const copying = "state = 'active' AND query LIKE 'COPY%'";
    await eventually(async () => expect(await postgres.backends(copying)).toHaveLength(1));
    const [{ pid }] = await postgres.backends(copying);
    await postgres.asAdmin('SELECT pg_terminate_backend($1)', [pid]);
    expect(await failure).toMatchObject([{ code: '57P01' }]);
    await a.ping();
  });

  it.each([pg.Query, OwnQuery])('runs a %p as pg does', (Query) =>
    likePg(async (client) => {
      const log: unknown[] = [];
      const config = {
        name: 'n',
        text: 'SELECT generate_series(1, $1)',
        values: [2],
        rowMode: 'array',
      };
      for (const text of ['', 'BEGIN', '', 'COMMIT']) {
        await client.query(text);
        const query = client.query(new Query(config)).on('row', (row) => log.push(row));
        log.push(await outcomeOf(ending(query)));
      }
      log.push(await outcomeOf(ending(client.query(new Query('SELECT 1; SELECT 2')))));
      const callback = (resolve: (rows: unknown) => void) => (error: unknown, result: any) =>
        resolve([error, result.rows]);
      const query = (client as any).query.bind(client);
      log.push(await new Promise((resolve) => query(new Query('SELECT 1'), callback(resolve))));
      return log;
    }),
  );

  it("lets no query class step out of its tenant's context", async () => {
    const client = await (await start()).a.asPgPool().connect();
    for (const text of ['COMMIT; TABLE notes', 'RESET ALL; TABLE notes', 'BEGIN']) {
      const { code } = await failureOf(ending(client.query(new OwnQuery(text))));
      expect(code).toBe('unsupported-statement');
    }
    const results = await ending(client.query(new pg.Query('COMMIT; SELECT current_schema()')));
    expect(results[1].rows).toEqual([{ current_schema: 'a' }]);
  });

  it("calls back as the caller's tenant, and leaves nothing on the connection", async () => {
    let real: any;
    const poolFactory = (_: string, config: object) =>
      new pg.Pool(config).on('connect', (client) => (real = client));
    const { db, b, manager } = await start({ poolFactory });
    await manager.runAsTenant('b', () => db.ping());
    const listeners = () =>
      [real, real.connection, real.connection.stream].map((each) =>
        each.eventNames().map((name: string) => [name, each.listenerCount(name)]),
      );
    const before = listeners();
    const tenants = new Set();
    const note = () => tenants.add(manager.currentTenant());
    await manager.runAsTenant('a', async () => {
      const pool = db.asPgPool();
      await pool.query(new Cursor('SELECT 1')).on('row', note).on('end', note).read(2);
      await once(pool.query(copy.to('COPY (SELECT 1) TO STDOUT')).on('data', note), 'end');
      await ending(pool.query(new pg.Query('SELECT 1')).on('row', note));
      const text = "SELECT set_config('app.x', 'of a', false), pg_advisory_lock(1)";
      await ending(pool.query(new OwnQuery({ name: 'of_a', text })).on('row', note));
    });
    expect([...tenants]).toEqual(['a']);
    await eventually(async () => {
      expect(await postgres.asAdmin("SELECT FROM pg_locks WHERE locktype = 'advisory'")).toEqual(
        [],
      );
    });
    const leftovers = `SELECT current_setting('app.x', true) AS setting,
      (SELECT count(*) FROM pg_prepared_statements WHERE name = 'of_a') AS prepared`;
    expect(await b.one(leftovers)).toEqual({ setting: '', prepared: '0' });
    expect(listeners()).toEqual(before);
  });
});
