import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import pg from 'pg';
import Cursor from 'pg-cursor';
import { outcomeOf, useBesidePg } from '../support/beside-pg.js';
import { BLOCKED, failureOf, untilAtRest } from '../support/database.js';

const { INT4 } = pg.types.builtins;
const raise = (text: string) => `DO $$ BEGIN RAISE NOTICE '${text}'; END $$`;
const tagging = (tag: string) => ({ getTypeParser: () => (text: string) => `${tag} ${text}` });

class Template {
  get text() {
    return 'SELECT $1::int AS n';
  }
  get values() {
    return [7];
  }
}

describe("asPgPool() beside pg's pool", () => {
  const { postgres, start, likePg } = useBesidePg();

  describe('a query config', () => {
    it.each<[string, any]>([
      ['rowMode', { text: 'SELECT 1, 2', rowMode: 'array' }],
      ['types', { text: 'SELECT 1 AS n', types: tagging('own') }],
      ['a name', { text: 'SELECT $1::int AS n', name: 'n', values: [1] }],
      ['queryMode', { text: 'SELECT 1; SELECT 2', queryMode: 'extended' }],
      ['queryMode and BEGIN', { text: 'BEGIN; SELECT 2', queryMode: 'extended' }],
      ['rows and portal', { text: 'SELECT generate_series(1, 2)', rows: 5, portal: 'p' }],
      ['a query_timeout that is met', { text: 'SELECT 1', query_timeout: 60_000 }],
      ['getters', new Template()],
    ])('with %s gives the same', (_, config) =>
      likePg(async (client, pool) => [
        // An older pg writes its callback into the object.
        await outcomeOf(client.query(Object.create(config))),
        await outcomeOf(pool.query(Object.create(config))),
      ]),
    );

    it('cancels a query at its query_timeout', async () => {
      const { a, manager } = await start();
      const unblock = await postgres.blocking();
      const config = { text: BLOCKED, query_timeout: 20 };
      const pool = a.asPgPool();
      const client = await pool.connect();
      const runs = [
        a.query(config),
        pool.query(config),
        client.query(config),
        a.stream(config).next(),
      ];
      const errors = await Promise.all(runs.map(failureOf));
      expect(errors.map(({ message }) => message)).toEqual(Array(4).fill('Query read timeout'));
      await untilAtRest(manager);
      await postgres.untilBlocked(0);
      await unblock();
    });

    it('runs a name again without its text, and takes values as they were', () =>
      likePg(async (client) => {
        const values = [1];
        const first = client.query({ name: 'echo', text: 'SELECT $1::int', values });
        values[0] = 2;
        return [(await first).rows, (await client.query({ name: 'echo', values } as any)).rows];
      }));

    it.each<[any, RegExp]>([
      [{ text: 'SELECT 1', binary: true }, /Binary results/],
      [{ text: 'SELECT 1', queryMode: 'extnded' }, /queryMode must be/],
      [{ text: 'SELECT 1', query_timeout: '5s' }, /query_timeout must be/],
      [{ text: 'SELECT $1', types: [23] }, /getTypeParser/],
      [{ name: 'unheard' }, /no query named "unheard"/],
      [null, /needs SQL text/],
      ['SELECT 1; LISTEN jobs', /pg.Client of your own/],
      ['COPY (DELETE FROM notes RETURNING *) TO STDOUT', /pg-copy-streams/],
    ])('%j is refused', async (config, message) => {
      const pool = (await start()).a.asPgPool();
      await pool.query("INSERT INTO notes VALUES ('kept')");
      await expect(pool.query(config)).rejects.toThrow(message);
      await expect((await pool.connect()).query(config)).rejects.toThrow(message);
      expect(await postgres.notes('a')).toEqual(['kept']);
    });

    it('is refused by a Db if it would never be answered', async () => {
      const { a } = await start();
      for (const query of [new Cursor('SELECT 1'), { text: 'SELECT 1', callback: () => 0 }]) {
        await expect(a.query(query as any)).rejects.toThrow('Give it to asPgPool()');
      }
    });
  });

  it('calls back with the same arguments, wherever the callback is given', () =>
    likePg(async (client, pool) => {
      const calls = [];
      for (const target of [client, pool] as any[]) {
        for (const call of [
          (callback: unknown) => target.query('SELECT 1', callback),
          (callback: unknown) => target.query('SELECT $1::int', [1], callback),
          (callback: unknown) => target.query({ text: 'SELECT 1 / 0' }, undefined, callback),
        ]) {
          const [error, result] = await new Promise<any[]>((resolve) => {
            calls.push(call((...args: unknown[]) => resolve(args)));
          });
          calls.push(error ? error.code : error, result?.rows);
        }
      }
      calls.push(await new Promise((callback) => void client.query({ text: '', callback } as any)));
      return calls;
    }));

  it("puts the caller's frame in the stack of an SQL error", async () => {
    const { a } = await start();
    const pool = a.asPgPool();
    const client = await pool.connect();
    async function theCaller(target: { query(text: string): Promise<unknown> }, text = 'selec') {
      await target.query(text);
    }
    const errors = [];
    for (const target of [a, pool, client]) errors.push(await failureOf(theCaller(target)));
    for (const target of [a, pool, client]) {
      errors.push(await failureOf(a.transaction(() => theCaller(target))));
    }
    await client.query('BEGIN; INSERT INTO once VALUES (1), (1)');
    errors.push(await failureOf(theCaller(client, 'COMMIT')));
    const listener = () => undefined;
    subscribe('nest-keel:dbpool-manager:query', listener);
    errors.push(await failureOf(theCaller(a)));
    unsubscribe('nest-keel:dbpool-manager:query', listener);
    expect(errors.map(({ stack }) => stack.includes('theCaller'))).toEqual(Array(8).fill(true));
  });

  describe('type parsers', () => {
    it('can be set on a client', () =>
      likePg(async (client) => {
        const before = client.getTypeParser(INT4)('1');
        client.setTypeParser(INT4, (text) => `client ${text}`);
        client.setTypeParser(pg.types.builtins.BOOL, 'binary', () => 'unused');
        const text = 'SELECT 1 AS n, true AS b';
        return [
          [before, client.getTypeParser(INT4, 'text')('1')],
          (await client.query(text)).rows,
          (await client.query({ text, types: tagging('own') })).rows,
          await client.query(new Cursor(text)).read(2),
        ];
      }));

    it('of a pool or a client reach nobody else on the connection', async () => {
      const { a, b } = await start();
      const pool = a.asPgPool({ types: tagging('pool') });
      const [client, other] = [await pool.connect(), await pool.connect()];
      client.setTypeParser(INT4, (text) => `client ${text}`);
      const seen = [];
      for (const target of [client, other, pool, a.asPgPool(), b] as pg.Pool[]) {
        seen.push((await target.query('SELECT 1 AS n')).rows[0].n);
      }
      expect(seen).toEqual(['client 1', 'pool 1', 'pool 1', 1, 1]);
      expect(await other.query(new Cursor('SELECT 1 AS n')).read(2)).toEqual([{ n: 'pool 1' }]);
    });

    it("fall back to a poolFactory's", async () => {
      const types = tagging('factory');
      const { a } = await start({
        poolFactory: (_: string, config: object) => new pg.Pool({ ...config, types }),
      });
      const client = await a.asPgPool().connect();
      client.setTypeParser(INT4, Number);
      const { rows } = await client.query('SELECT 1 AS n, true AS b');
      expect(rows).toEqual([{ n: 1, b: 'factory t' }]);
    });

    it('are the only option of asPgPool()', async () => {
      const { a } = await start();
      expect(() => a.asPgPool({ max: 5 } as any)).toThrow('"max" is not an option');
      expect(() => a.asPgPool({ types: {} as any })).toThrow('getTypeParser');
    });
  });

  describe('notices', () => {
    it('reach the client before the answer, also those of a commit', async () => {
      const heard = await likePg(async (client) => {
        const log: unknown[] = [];
        client.on('notice', ({ message }) => log.push(message));
        const insert = 'INSERT INTO slow VALUES (1)';
        for (const text of [`${raise('1')}; ${raise('2')}`, insert, `BEGIN; ${insert}`, 'COMMIT']) {
          await client.query(text);
          log.push('answer');
        }
        await client.query(new Cursor(raise('3'))).read(1);
        return log;
      });
      expect(heard.join(' ')).toBe('1 2 answer committing answer answer committing answer 3');
    });

    it("reach only the client that caused them, as that call's tenant", async () => {
      const { db, b, manager } = await start();
      await manager.runAsTenant('b', () => db.ping());
      const client = await db.asPgPool().connect();
      const heard: unknown[] = [];
      client.on('notice', ({ message }) => heard.push([message, manager.currentTenant()]));
      await manager.runAsTenant('a', () => client.query(raise('of a')));
      await b.query(raise('of b'));
      await b.transaction(() => b.query('INSERT INTO slow VALUES (1)'));
      expect(heard).toEqual([['of a', 'a']]);
    });
  });

  describe('a client', () => {
    it('escapes, drains and refuses to connect again', () =>
      likePg(async (client) => {
        void client.query('SELECT 1');
        await once(client, 'drain');
        const { message } = await failureOf(client.connect());
        return [client.escapeIdentifier('a"b'), client.escapeLiteral("a'\\b"), message];
      }));

    it('knows the state of its transaction', async () => {
      const client = await (await start()).a.asPgPool().connect();
      let states = '';
      for (const text of ['SELECT 1', 'BEGIN', 'SAVEPOINT s', 'selec', 'ROLLBACK TO s', 'END']) {
        await outcomeOf(client.query(text));
        states += String(client.getTransactionStatus());
      }
      expect(states).toBe('ITTETI');
    });

    it('keeps session state on a held connection', async () => {
      const connection = await (await start()).manager.acquireTenantConn('a');
      const client = await connection.asPgPool().connect();
      await client.query('CREATE TEMP TABLE staged AS SELECT 1 AS n');
      expect(await client.query(new Cursor('TABLE staged')).read(2)).toEqual([{ n: 1 }]);
      connection.release();
    });

    it('rolls back when it is ended', async () => {
      const { a } = await start();
      const client = await a.asPgPool().connect();
      await client.query("BEGIN; INSERT INTO notes VALUES ('x')");
      await Promise.all([once(client, 'end'), client.end()]);
      expect(await a.many('TABLE notes')).toEqual([]);
      await expect(client.query('')).rejects.toMatchObject({ code: 'connection-released' });
    });

    it('names each member that it cannot have', async () => {
      const client: any = await (await start()).a.asPgPool().connect();
      const members = 'host port ssl connection copyFrom copyTo pauseDrain resumeDrain';
      for (const member of members.split(' ')) {
        const message = expect.stringContaining(member);
        const error = expect.objectContaining({ code: 'unsupported-member', message });
        expect(() => client[member]()).toThrow(error);
      }
    });
  });

  describe('the pool', () => {
    it('counts and announces the clients that it lends', () =>
      likePg(async (_, pool) => {
        const log: unknown[] = [];
        pool.on('acquire', () => log.push('acquire'));
        pool.on('release', (error?: Error) => log.push(`release ${error?.message}`));
        await pool.query('SELECT 1');
        const client = await pool.connect();
        log.push(pool.totalCount - pool.idleCount, pool.waitingCount, pool.expiredCount);
        const removed = once(pool, 'remove');
        client.release(new Error('broken'));
        return [...log, (await removed)[0] === client, pool.totalCount];
      }));

    it('takes a listener for new connections, and says once that it will never run', async () => {
      const { a, logger } = await start();
      const heard: unknown[] = [];
      const hear = (client) => void heard.push(client);
      await a.asPgPool().on('connect', hear).once('connect', hear).query('SELECT 1');
      expect(heard).toEqual([]);
      expect(logger.messages('error')).toEqual([expect.stringContaining('poolFactory')]);
    });
  });
});
