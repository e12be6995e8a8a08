import { splitScript } from '@keel/postgres';
import fc from 'fast-check';
import pg from 'pg';
import { outcomeOf, useBesidePg } from '../support/beside-pg.js';
import { failureOf } from '../support/database.js';

const noise = fc.string({
  unit: fc.constantFrom(...Array.from(`;;''"\\\\$()-/*e \n\r🙂`), '$$', '--', '/*', '*/', 'end'),
  maxLength: 6,
});
const lineComment = noise.map((text) => `--${text.replace(/[\n\r]/g, '')}`);
const gap = fc.oneof(
  fc.constantFrom(' ', '\n', '\r', '\t', '\f', '/**/', '/*/;*/', '/***/'),
  fc.tuple(lineComment, fc.constantFrom('\n', '\r')).map((each) => each.join('')),
  noise.map((text) => `/* /* ${text.replaceAll('*', '')} */ ;' */`),
);
const joined = (...pieces: (string | fc.Arbitrary<string>)[]) =>
  fc
    .tuple(...pieces.map((piece) => (typeof piece === 'string' ? fc.constant(piece) : piece)))
    .map((each) => each.join(''));
const list = (item: fc.Arbitrary<string>, separator: string, minLength = 1) =>
  fc.array(item, { minLength, maxLength: 3 }).map((each) => each.join(separator));

/** Valid texts of several statements, with every kind of string, name, comment and body. */
function scripts(hasLegacyStrings: boolean) {
  const doubled = noise.map((text) => `'${text.replaceAll("'", "''")}'`);
  const escaped = noise.map((text) => `'${text.replace(/['\\]/g, '\\$&')}'`);
  const ordinary = hasLegacyStrings ? escaped : doubled;
  const lineBreak = fc.oneof(fc.constantFrom('\n', ' \r '), joined(lineComment, '\n'));
  const dollar = fc
    .tuple(fc.constantFrom('$$', '$e$', '$É_1$'), noise)
    .filter(([tag, text]) => `${text}${tag}`.indexOf(tag) === text.length)
    .map(([tag, text]) => `${tag}${text}${tag}`);
  const value = fc.oneof(
    dollar,
    joined(fc.constantFrom('', 'N', 'name'), ordinary),
    joined(ordinary, lineBreak, ordinary),
    joined(fc.constantFrom('E', 'e'), escaped),
    joined('E', escaped, lineBreak, escaped),
    joined('CASE WHEN true THEN ', ordinary, ' END'),
    joined('1 +', gap, '1'),
    fc.constantFrom("B'10'", "x'f'", '(SELECT t.end FROM (SELECT 1 AS end) t)'),
    hasLegacyStrings ? dollar : fc.constantFrom("U&'\\0041;'", "U&'!0041\\' UESCAPE '!'"),
  );
  const label = fc.oneof(
    fc.constantFrom('a$b$', 'é$$', 'case', 'end', 'begin', 'atomic', 'U&"\\0041;"'),
    noise.map((text) => `"x${text.replaceAll('"', '""')}"`),
  );
  const column = joined(value, gap, fc.constantFrom('', 'AS '), label);
  const select = joined('SELECT', gap, list(column, ','));
  const body = joined('BEGIN', gap, 'ATOMIC', gap, list(joined(select, ';', gap), '', 0), 'END');
  const statement = fc.oneof(
    select,
    joined('(', select, ')'),
    joined('CREATE OR REPLACE', gap, 'PROCEDURE p() ', body),
    joined('CREATE OR REPLACE FUNCTION f(begin atomic) RETURNS text RETURN (', value, ')::text'),
    joined('CREATE OR REPLACE RULE r AS ON UPDATE TO ruled DO (', list(select, ';'), ')'),
    fc.constantFrom('SELECT begin atomic FROM ruled', "DO $$ BEGIN PERFORM ';'; END $$"),
  );
  const ended = joined(gap, statement, fc.constantFrom(';', ';;', '; ;'));
  return joined(list(ended, ''), fc.oneof(statement, gap, lineComment));
}

describe('a text of several statements', () => {
  const { postgres, start, likePg } = useBesidePg();
  const add = (body: string) => `INSERT INTO notes VALUES ('${body}')`;

  it.each(['on', 'off'])('splits as on a server with standard strings %s', async (setting) => {
    const settings = { standard_conforming_strings: setting };
    const { a } = await start({ tenants: { a: { dsn: postgres.dsn, schema: 'a', settings } } });
    const options = `-c search_path=a -c standard_conforming_strings=${setting}`;
    const plain = new pg.Client({ connectionString: postgres.dsn, options });
    await plain.connect();
    await plain.query('CREATE DOMAIN atomic AS int; CREATE TABLE ruled (begin int)');
    const property = fc.asyncProperty(scripts(setting === 'off'), async (text) => {
      const expected = await outcomeOf(plain.query(text));
      expect(expected).not.toHaveProperty('code');
      expect(splitScript(text, setting === 'off')).toHaveLength([expected].flat().length);
      expect(await outcomeOf(a.query(text))).toEqual(expected);
    });
    try {
      await fc.assert(property, { seed: 18, numRuns: 120 });
    } finally {
      await plain.query('DROP DOMAIN atomic CASCADE; DROP TABLE ruled');
      await plain.end();
    }
  });

  it.each([
    `BEGIN; ${add('🙂')}; COMMIT; selec 1`,
    `${add('x')}; COMMIT; SELECT 'unclosed`,
    `${add('x')}; END; /* unclosed`,
    `BEGIN; ${add('x')}; COMMIT AND CHAIN; SELECT (1; COMMIT`,
    `BEGIN; ${add('x')}; SELECT E'\\u12'`,
    "SELECT nextval('runs'), 1 / 0; SELECT FROM",
  ])('runs nothing of %j', async (text) => {
    const outcomes = await likePg(async (client, pool) => [
      await outcomeOf(pool.query(text)),
      await outcomeOf(client.query(text)),
      await outcomeOf(client.query('SELECT is_called FROM runs')),
    ]);
    expect(outcomes[0].code).toMatch(/^(42601|22025)$/);
    expect(outcomes[2].rows).toEqual([{ is_called: false }]);
  });

  const MODES = "SELECT current_setting('transaction_isolation'), current_setting('lock_timeout')";
  it.each([
    [["BEGIN; SET LOCAL lock_timeout = '5s'", MODES, 'COMMIT', MODES]],
    [[`START TRANSACTION; SET TRANSACTION ISOLATION LEVEL SERIALIZABLE; ${MODES}`, 'END']],
    [['BEGIN', `SET TRANSACTION ISOLATION LEVEL SERIALIZABLE; ${MODES}`, 'END']],
    [[`BEGIN ISOLATION LEVEL SERIALIZABLE; ${MODES}; COMMIT; ${MODES}`]],
    [['BEGIN ISOLATION LEVEL SERIALIZABLE', add('x'), 'COMMIT AND CHAIN', MODES, 'ABORT']],
    [['BEGIN', `${add('x')}; COMMIT; ${add('y')}; ROLLBACK; ${add('z')}`]],
    [['BEGIN', `${add('x')}; COMMIT; ${add('y')}; SELECT '🙂', nope`]],
    [[`${add('x')}; BEGIN; ${add('y')}`, 'ROLLBACK']],
    [['BEGIN', add('x'), 'COMMIT; selec', 'SELECT 1', 'ROLLBACK']],
    [['BEGIN; SAVEPOINT s; SELECT 1 / 0', `ROLLBACK TO s; ${add('x')}; COMMIT`]],
    [['BEGIN; SELECT 1 / 0', `ROLLBACK; BEGIN; ${add('x')}`, 'COMMIT']],
    [['BEGIN /* a /* nested */ comment */ READ ONLY', add('x'), 'ROLLBACK']],
    [['COMMIT nonsense', 'BEGIN, READ ONLY', 'BEGIN; selec', 'COMMIT AND CHAIN', '', ';;']],
  ])('steers a client as in pg: %j', (texts) =>
    likePg(async (client) => {
      const outcomes = [];
      for (const text of texts) outcomes.push(await outcomeOf(client.query(text)));
      return outcomes;
    }),
  );

  it('keeps its transactions inside a managed one', async () => {
    const { a } = await start();
    const work = async () => {
      const client = await a.asPgPool().connect();
      await client.query(`BEGIN; ${add('x')}; COMMIT; BEGIN; ${add('y')}; ROLLBACK`);
      client.release();
      throw new Error(JSON.stringify(await a.many('TABLE notes')));
    };
    await expect(a.transaction(work)).rejects.toThrow('[{"body":"x"}]');
    expect(await postgres.notes('a')).toEqual([]);
  });

  it('fails only the savepoint in which it has a syntax error', async () => {
    const { a } = await start();
    await a.transaction(async () => {
      await failureOf(a.transaction(() => a.query(`${add('x')}; selec`)));
      await a.query(add('y'));
    });
    expect(await postgres.notes('a')).toEqual(['y']);
  });

  it('cannot hide a COMMIT from a managed transaction behind a backslash', async () => {
    const { a } = await start();
    const work = async () => {
      await a.query(`SET LOCAL standard_conforming_strings = off; ${add('x')}`);
      await a.query("SELECT '\\''; COMMIT; --'");
    };
    await expect(a.transaction(work)).rejects.toThrow('backslash');
    expect(await postgres.notes('a')).toEqual([]);
  });

  it('runs without PL/pgSQL, unless it commits on the way', async () => {
    await postgres.asAdmin('REVOKE USAGE ON LANGUAGE plpgsql FROM PUBLIC');
    const { a } = await start();
    await a.query(`BEGIN; ${add('x')}; COMMIT`);
    const refusal = await failureOf(a.query(`${add('y')}; COMMIT; selec`));
    await postgres.asAdmin('GRANT USAGE ON LANGUAGE plpgsql TO PUBLIC');
    expect(refusal.message).toContain('GRANT USAGE');
    expect(await postgres.notes('a')).toEqual(['x']);
  });
});
