import { command, query, valueMapperOf, Wire } from '@keel/postgres';
import { eventually } from '@keel/testing';
import pg from 'pg';
import { usePostgres } from '../support/database.js';

const own = (text: string) => ({ role: 'control', bytes: command(text) }) as const;
const user = (text: string, values: unknown[] = []) => {
  const toWire = valueMapperOf(pg);
  return {
    role: 'user',
    bytes: query(
      text,
      values.map((value) => toWire(value)),
    ),
  } as const;
};
const columns = (count: number) =>
  Array.from({ length: count }, (_, index) => `${index} AS c${index}`).join();

describe('what the wire relies on in pg', () => {
  const postgres = usePostgres();
  let pool: pg.Pool;
  let wire: Wire;
  beforeEach(async () => {
    pool = new pg.Pool({ connectionString: postgres.dsn });
    wire = new Wire(await pool.connect(), pg);
  });
  afterEach(async () => {
    wire.client.release(true);
    await Promise.all([wire.closed, pool.end()]);
  });

  it("gives the same result as pg's own query, for every kind of parameter", async () => {
    const text = `SELECT $1::text AS a, $2::bytea AS b, $3::timestamptz AS c, $4::int[] AS d,
      $5::jsonb AS e, $6::text AS f, $7::text AS g, $8::int8 AS h, $9::text AS i`;
    const custom = { toPostgres: () => 'custom' };
    const values = [
      'é🙂',
      Buffer.of(0, 255),
      new Date(0),
      [1, null],
      { x: 1 },
      custom,
      null,
      1n,
      '',
    ];
    const expected = await wire.client.query(text, values);
    const { results } = await wire.send([own('SELECT 1'), user(text, values)]);
    const visible = ({ command, rowCount, rows, fields }: any) => ({
      command,
      rowCount,
      rows,
      fields,
    });
    expect(results.map(visible)).toEqual([visible(expected)]);
    expect(results[0]).toBeInstanceOf(pg.Result);
  });

  it('builds the same rows as pg, for narrow and wide results in one batch', async () => {
    const texts = [
      `SELECT ${columns(16)}`,
      `SELECT ${columns(17)}`,
      `SELECT n, nullif(n, 2) AS "é🙂", '' AS empty FROM generate_series(1, 3) n`,
      `SELECT '{"admin":true}'::json AS __proto__, 1 AS id`,
      'SELECT 1 AS twice, 2 AS "1", 3 AS constructor, NULL AS twice',
      'SELECT FROM generate_series(1, 2)',
      'SELECT 1 AS none WHERE false',
    ];
    const visible = ({ rows, fields }: pg.QueryResult<object>) => ({
      fields,
      rows: rows.map((row) => [Object.entries(row), 'admin' in row]),
    });
    const { results } = await wire.send(texts.map((text) => user(text)));
    const expected = [];
    for (const text of texts) expected.push(await wire.client.query(text));
    expect(results.map(visible)).toEqual(expected.map(visible));
  });

  it('knows which step failed, and the state of the transaction after it', async () => {
    const outcome = await wire.send([
      own('BEGIN'),
      user(''),
      user('SELECT 1 / 0'),
      user('SELECT 1'),
    ]);
    expect(outcome).toMatchObject({ completed: 2, error: { code: '22012' } });
    expect(wire.status).toBe('E');
    await wire.send([own('ROLLBACK')]);
    expect(wire.status).toBe('I');
  });

  it('reports a parser that throws, and stays usable', async () => {
    const types = { getTypeParser: () => JSON.parse };
    const failed = await wire.send([user("SELECT 'not json'")], { types });
    expect(failed.error?.name).toBe('SyntaxError');
    const { results } = await wire.send([user("SELECT '[1]'")], { types, rowMode: 'array' });
    expect(results[0]?.rows).toEqual([[[1]]]);
  });

  it("sees the backend's key, its reported settings and its death", async () => {
    const settings: unknown[] = [];
    wire.onSetting = (...setting) => settings.push(setting);
    const { results } = await wire.send([
      own("SET timezone = 'Asia/Tokyo'"),
      user('SELECT pg_backend_pid() AS pid'),
    ]);
    expect(settings).toEqual([['TimeZone', 'Asia/Tokyo']]);
    const processId = results[0]?.rows[0].pid;
    expect(wire.backendKey).toEqual({ processId, secretKey: expect.any(Number) });
    await postgres.asAdmin('SELECT pg_terminate_backend($1)', [processId]);
    await eventually(() => expect(wire.loss).toMatchObject({ code: '57P01' }));
  });
});
