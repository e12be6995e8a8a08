// On Citus a query runs on a worker, which `set_config` never reaches. A literal SET LOCAL does, inside
// a transaction block and once propagation is on.
import { quoteIdentifier, quoteLiteral } from '../sql/quote.js';
import type { WireStep } from '../wire/pg-internals.js';
import { step } from './steps.js';

/** For a select list. Citus defines this setting on every node. */
export const IS_CITUS = "current_setting('citus.version', true) <> ''";

const PROPAGATE = step('context', "SET LOCAL citus.propagate_set_commands = 'local'");

/** With this off, a SELECT goes to its worker with no transaction, and so with no context. */
const OPEN_BLOCK = step('context', 'SET LOCAL citus.select_opens_transaction_block = on');

/**
 * Citus keeps its sessions on the workers, where DISCARD ALL does not reach. RESET ALL does, for each
 * one that the transaction comes to use. It resets the coordinator's too, so it goes before the context.
 */
export const RESET_WORKERS: readonly WireStep[] = [PROPAGATE, step('context', 'RESET ALL')];

/** Citus reaches a worker as the current role by itself, and SET would read a list as one name. */
const NOT_SENT = ['role', 'session_authorization', 'search_path', 'temp_tablespaces'];

/** Whether a statement may leave a lock or a setting in a worker's session. With no table, it runs on none. */
export function mayMarkWorkers(text: string): boolean {
  return /advisory_lock|set_config/i.test(text) && /\b(from|insert|update|merge)\b/i.test(text);
}

/** The steps that give the workers a context which the coordinator has been given already. */
export function workerSteps(
  settings: readonly (readonly [name: string, value: string])[],
  searchPath: readonly string[],
): WireStep[] {
  const sent = settings
    .filter(([name]) => !NOT_SENT.includes(name.toLowerCase()))
    .map(([name, value]) => setLocal(name, [value]));
  if (searchPath.length > 0) sent.push(setLocal('search_path', searchPath));
  return sent.length === 0 ? [] : [OPEN_BLOCK, PROPAGATE, ...sent];
}

function setLocal(name: string, values: readonly string[]): WireStep {
  const quoted = name.split('.').map(quoteIdentifier).join('.');
  return step('context', `SET LOCAL ${quoted} = ${values.map(quoteLiteral).join(', ')}`);
}
