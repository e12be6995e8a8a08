import { quoteIdentifier, splitScript } from '@keel/postgres';
import fc from 'fast-check';
import { retarget } from '../src/migrations/text/source-schema.js';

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
