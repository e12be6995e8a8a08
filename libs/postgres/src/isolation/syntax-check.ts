// PostgreSQL parses a whole text before it runs any of it, but a batch sends the statements one by
// one. PL/pgSQL's EXECUTE parses a whole text too. Given one that starts with a division by zero,
// it reports any syntax error and runs nothing, in the same round trip and with nothing logged.
import { DbError } from '@keel/db-errors';
import { splitScript } from '../sql/script.js';
import type { WireStep } from '../wire/pg-internals.js';
import type { Statement } from './statement.js';
import { step } from './steps.js';

const STOP = 'SELECT pg_catalog.int4div(1, 0);';
const STORE = "SELECT pg_catalog.set_config('nest_keel.script', $1, true) IS NULL";
const PARSE = step(
  'syntax',
  `DO $$ BEGIN EXECUTE pg_catalog.concat('${STOP}', pg_catalog.current_setting('nest_keel.script'));
  EXCEPTION WHEN division_by_zero THEN NULL; END $$`,
);

/** Whether every role may run the check, as an SQL expression. */
export const CAN_CHECK_SYNTAX = `EXISTS (SELECT FROM pg_language
  WHERE lanname = 'plpgsql' AND has_language_privilege('public', oid, 'USAGE'))`;

interface PlacedError extends Error {
  position?: string | undefined;
  internalPosition?: string | undefined;
}

/** The text that must parse before any of a statement runs, if it needs a check. */
export function scriptOf({ text, parts, hooks }: Statement): string | undefined {
  return hooks?.script ?? (parts.length > 1 ? text : undefined);
}

export function syntaxCheck(script: string): WireStep[] {
  return [step('syntax', STORE, [script]), PARSE];
}

/** With no check, a late syntax error still undoes everything, unless a COMMIT precedes it. */
export function assertSafeUnchecked(script: string): void {
  const earlier = splitScript(script).slice(0, -1);
  if (!earlier.some(({ kind }) => kind === 'end')) return;
  throw new DbError(
    'unsupported-statement',
    'A text that goes on after a COMMIT or ROLLBACK needs PL/pgSQL to check its syntax. Send ' +
      'its transactions one by one, or GRANT USAGE ON LANGUAGE plpgsql TO PUBLIC.',
  );
}

/** Makes the check's error look as it would for the text itself. */
export function placeSyntaxError(error: PlacedError): void {
  const { internalPosition } = error;
  if (internalPosition !== undefined)
    error.position = String(Number(internalPosition) - STOP.length);
  Object.assign(error, { internalPosition: undefined, internalQuery: undefined, where: undefined });
}
