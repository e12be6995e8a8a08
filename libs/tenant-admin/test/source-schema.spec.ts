import { quoteIdentifier, splitScript } from '@keel/postgres';
import fc from 'fast-check';
import { retarget } from '../src/migrations/text/source-schema.js';
import { codeOf } from '../src/migrations/text/tokens.js';

const pieces = [
  'public.x',
  '"public".x',
  "'",
  '"',
  '$',
  '$$',
  '$_$',
  '\\',
  ';',
  '--',
  '/',
  '*',
  ' ',
  'é',
];
const hostile = fc
  .array(fc.constantFrom(...pieces), { minLength: 1, maxLength: 6 })
  .map((all) => all.join(''));
const into = (to: string) => ({ from: 'public', to, stays: () => false, isShared: false });
const SEEDED = { seed: 19, numRuns: 300 };

describe("the migrations' lexer", () => {
  it("sees a statement's end just where the pool's lexer does", () => {
    const piece = fc.constantFrom(
      ...[
        "'a;'",
        "E'\\';'",
        "'''",
        '"',
        '$$',
        '$a$',
        'a$',
        ';',
        ';',
        '--',
        '/*',
        '*/',
        '\n',
        ' é ',
      ],
      "E';'\n'\\';'",
    );
    // Two strings in a row on one line are a syntax error, and a bare backslash is psql's.
    const isSql = (sql: string) =>
      codeOf(sql).every(
        ({ kind, start }, at, all) =>
          kind !== 'psql' &&
          (kind !== 'string' ||
            all[at - 1]?.kind !== 'string' ||
            /^\s*\n\s*$/.test(sql.slice(all[at - 1]!.end, start))),
      );
    const texts = fc.array(piece, { maxLength: 12 }).map((all) => `DO ${all.join('')}`);
    fc.assert(
      fc.property(texts.filter(isSql), (text) => {
        const sql = text.replaceAll(';', ';x ');
        const ends = codeOf(sql).flatMap(({ text, start }) => (text === ';' ? start : []));
        const parts = splitScript(sql).slice(1);
        expect(parts.map(({ offset }) => offset - 1)).toEqual(ends);
      }),
      { ...SEEDED, numRuns: 1000 },
    );
  });
});

describe('retargeting a statement', () => {
  it('changes the names around any string, name or comment, and nothing in it', () => {
    const inert = hostile.chain((text) =>
      fc.constantFrom(
        `'${text.replaceAll("'", "''")}'`,
        `E'${text.replace(/['\\]/g, '\\$&')}'`,
        `$text$${text} $text$`,
        quoteIdentifier(text),
        `-- ${text}\n`,
        `/* /* ${text.replaceAll('*', '')} */ public.x */`,
      ),
    );
    fc.assert(
      fc.property(inert, (text) => {
        expect(retarget(`SELECT public.f(), ${text} FROM "public".t`, into('a'))).toBe(
          `SELECT "a".f(), ${text} FROM "a".t`,
        );
      }),
      SEEDED,
    );
  });

  it("cannot be made into two by the schema's name", () => {
    const statements = fc.constantFrom(
      'DO $$ BEGIN DROP TABLE public.t; END $$',
      "CREATE FUNCTION f() RETURNS int LANGUAGE sql AS 'TABLE public.t; TABLE public.t'",
      "SELECT nextval(E'public.s'), 'public.t'::regclass",
    );
    fc.assert(
      fc.property(statements, hostile, (statement, name) => {
        const changed = retarget(statement, into(name));
        expect(changed).not.toBe(statement);
        expect(splitScript(`${changed}; SELECT`).map(({ text }) => text)).toEqual([
          changed,
          ' SELECT',
        ]);
      }),
      SEEDED,
    );
  });
});
