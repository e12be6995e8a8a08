import { createHash } from 'node:crypto';
import { bind, closeStatement, command, EXECUTE, parse } from '../wire/messages.js';
import type { WireStep } from '../wire/pg-internals.js';

/** A step that a connection parses once and then runs by name. */
export class PreparedStep implements WireStep {
  readonly name: string;
  readonly bytes: Buffer;

  constructor(
    readonly role: WireStep['role'],
    private readonly text: string,
    values: readonly string[] = [],
  ) {
    this.name = `keel_${createHash('sha256').update(text).digest('hex').slice(0, 12)}`;
    this.bytes = Buffer.concat([bind(this.name, values), EXECUTE]);
  }

  /** The step for a connection that may not have the statement. */
  withParse(): WireStep {
    const { name, role, text } = this;
    return { role, bytes: Buffer.concat([closeStatement(name), parse(name, text), this.bytes]) };
  }
}

export function step(role: WireStep['role'], text: string, values?: readonly string[]): WireStep {
  return { role, bytes: command(text, values) };
}

/** Opens the transaction that a text runs in when it has none of its own. */
export const IMPLICIT_BEGIN = step('control', 'BEGIN');
export const COMMIT = step('control', 'COMMIT');
export const ROLLBACK = step('control', 'ROLLBACK');

/**
 * Clears the whole session, and commits by itself when it is the first step of a batch. It also
 * drops every cached plan, those of triggers and foreign keys included, hence the light reset.
 */
export const FULL_RESET = step('reset', 'DISCARD ALL');

/**
 * With `LIGHT_RESET_CALLS`, this clears what a plain statement can leave behind, even from inside
 * a function. It shares the next statement's transaction.
 */
export const LIGHT_RESET: readonly PreparedStep[] = [
  'RESET ALL',
  'CLOSE ALL',
  'DISCARD TEMP',
  'DISCARD SEQUENCES',
].map((text) => new PreparedStep('reset', text));

export const LIGHT_RESET_CALLS: readonly string[] = [
  "set_config('role', NULL, false)",
  'pg_advisory_unlock_all()',
  // A leftover default has already shaped this transaction. Failing brings on the full reset.
  `1 / (current_setting('transaction_isolation')
    = current_setting('default_transaction_isolation'))::int`,
];

/** Settings that the light reset cannot undo in time. The server reports every change to them. */
export const WATCHED_SETTINGS = ['session_authorization', 'default_transaction_read_only'];

/** When it is off, a backslash escapes in every string, which moves where statements end. */
export const STRINGS_SETTING = 'standard_conforming_strings';

/** Calls of `set_config` that take each name and value as a parameter, from `$1` on. */
export function setConfigCalls(count: number, scope: 'transaction' | 'session'): string[] {
  const isLocal = String(scope === 'transaction');
  return Array.from(
    { length: count },
    (_, index) => `set_config($${2 * index + 1}, $${2 * index + 2}, ${isLocal})`,
  );
}
