import { failureOf } from '../support/database.js';
import { CONTEXT, OF_A, useOneConnection } from '../support/one-connection.js';

describe('ordinary SQL', () => {
  const { postgres, startOne } = useOneConnection();

  it('runs several statements as one transaction, with a result for each', async () => {
    const { a } = await startOne();
    const results: any = await a.query(`-- one; two
      CREATE FUNCTION f() RETURNS text LANGUAGE sql BEGIN ATOMIC SELECT CASE WHEN true THEN ';' END; END;
      LOCK TABLE notes; SELECT f() || $x$;$x$ || E'\\';' AS "a;b";`);
    expect(results.map(({ command }: any) => command)).toEqual(['CREATE', 'LOCK', 'SELECT']);
    expect(results[2].rows).toEqual([{ 'a;b': ";;';" }]);
    const text = "INSERT INTO notes VALUES ('🙂'); SELECT nope";
    const error = await failureOf(a.query(text));
    expect(
      Array.from(text)
        .slice(error.position - 1)
        .join(''),
    ).toBe('nope');
    expect(await postgres.notes('a')).toEqual(['of a']);
    await expect(a.query('SELECT $1::int; SELECT 2', [1])).rejects.toThrow('multiple commands');
  });

  it("runs VACUUM and CREATE INDEX CONCURRENTLY in the tenant's schema", async () => {
    const { manager, b } = await startOne();
    await b.query('CREATE INDEX CONCURRENTLY by_length ON notes (length(body));');
    expect((await b.query('VACUUM notes')).command).toBe('VACUUM');
    const index = "SELECT schemaname FROM pg_indexes WHERE indexname = 'by_length'";
    expect(await postgres.asOwner(index)).toEqual([{ schemaname: 'b' }]);
    expect(await manager.getNamedPool('main').one(CONTEXT)).toEqual({
      path: ['public'],
      tenant: '',
    });
    await expect(b.transaction((tx) => tx.query('VACUUM'))).rejects.toMatchObject({
      code: '25001',
    });
  });

  it('keeps named statements prepared across schemas whose types differ', async () => {
    await postgres.asOwner(`CREATE TABLE a.typed AS SELECT 1 AS v;
      CREATE TABLE b.typed AS SELECT 'one' AS v, true AS more`);
    const { a, b } = await startOne();
    const named = (v: unknown) => ({
      name: 'n',
      text: 'SELECT * FROM typed WHERE v = $1',
      values: [v],
    });
    for (let round = 0; round < 3; round++) {
      expect(await a.one(named(1))).toEqual({ v: 1 });
      expect(await b.one(named('one'))).toEqual({ v: 'one', more: true });
    }
    const runs = `SELECT (generic_plans + custom_plans)::int AS n FROM pg_prepared_statements
      WHERE statement LIKE '%typed%'`;
    expect(await a.many(runs)).toEqual([{ n: 3 }, { n: 3 }]);
    await postgres.asOwner('ALTER TABLE a.typed ADD added int');
    expect(await a.one(named(1))).toEqual({ v: 1, added: null });
  });

  it("does not read a named statement's literals in another tenant's time zone", async () => {
    const inZone = (timezone: string) => ({ dsn: postgres.dsn, settings: { timezone } });
    const { a, b } = await startOne({ tenants: { a: inZone('UTC'), b: inZone('Asia/Tokyo') } });
    const named = { name: 'n', text: "SELECT extract(hour FROM timestamptz '2024-01-01')::int" };
    expect([await a.one(named), await b.one(named)]).toEqual(Array(2).fill({ extract: 0 }));
  });

  it('keeps a bounded number of named statements', async () => {
    const { a } = await startOne();
    for (let n = 0; n < 420; n++) {
      expect(await a.one({ name: 'n', text: `SELECT ${n % 210} AS n` })).toEqual({ n: n % 210 });
    }
    const count = "SELECT count(*)::int FROM pg_prepared_statements WHERE name LIKE '%named%'";
    expect(await a.one(count)).toEqual({ count: 200 });
  });

  it('streams an endless result, asking for only a batch at a time', async () => {
    await postgres.asOwner('CREATE SEQUENCE a.made');
    const { a } = await startOne();
    const endless =
      "SELECT nextval('made')::int AS n FROM (SELECT generate_series(1, $1::bigint)) g;";
    for await (const { n } of a.stream(endless, [1e15], { batchSize: 100 })) if (n === 2_050) break;
    expect(await a.one('SELECT last_value::int FROM made')).toEqual({ last_value: 2_100 });
  });

  it('has one, maybeOne, many and exists', async () => {
    const { a } = await startOne();
    const rows = 'SELECT generate_series(1, $1) AS n';
    expect(await a.maybeOne(rows, [0])).toBeUndefined();
    expect(await a.many(rows, [2])).toEqual([{ n: 1 }, { n: 2 }]);
    expect([await a.exists(rows, [0]), await a.exists(rows, [2])]).toEqual([false, true]);
    await expect(a.one(rows, [0])).rejects.toMatchObject({ code: 'no-rows' });
    await expect(a.maybeOne(rows, [2])).rejects.toMatchObject({ code: 'too-many-rows' });
  });

  it.each([
    ['SELECT 1\0', [], /NUL/],
    ['SELECT $1', 'x', /must be an array/],
    ['SELECT $1', Array(65_536).fill(1), /65535 parameters/],
    [undefined, [], /needs SQL text/],
    ['COPY notes FROM STDIN', [], /COPY FROM STDIN is not supported/],
    ['COPY notes TO STDOUT', [], /COPY TO STDOUT is not supported/],
  ])('refuses %j clearly, and carries on', async (sql: any, params: any, message) => {
    const { a } = await startOne();
    await expect(a.query(sql, params)).rejects.toThrow(message);
    expect(await a.one(CONTEXT)).toEqual(OF_A);
  });

  it("keeps dates as text and every digit of numbers, without touching pg's parsers", async () => {
    const { a } = await startOne();
    const [date, numeric, bigint] = ['2024-02-29', '0.10000000000000000001', '9007199254740993'];
    const row = await a.one(
      `SELECT $1::date AS date, $2::numeric AS numeric, $3::bigint AS bigint,
        ARRAY[$1::date, NULL] AS dates, ARRAY[[$2::numeric]] AS numerics, ARRAY[$3::bigint] AS bigints`,
      [date, numeric, bigint],
    );
    const arrays = { dates: [date, null], numerics: [[numeric]], bigints: [bigint] };
    expect(row).toEqual({ date, numeric, bigint, ...arrays });
    const [plain] = await postgres.asOwner('SELECT current_date AS d, ARRAY[1.5] AS n');
    expect([typeof plain.d, plain.n]).toEqual(['object', [1.5]]);
  });
});
