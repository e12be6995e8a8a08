import { DbError } from '@keel/db-errors';
import { didYouMean } from '@keel/options';

/** Options of `transaction` and `@Transactional`. */
export interface TransactionOptions {
  /** Default: the server's, or that of the enclosing transaction. */
  isolationLevel?: 'read uncommitted' | 'read committed' | 'repeatable read' | 'serializable';
  /** Default false. */
  readOnly?: boolean;
  /** Lets a serializable, read-only transaction wait until it cannot fail. Default false. */
  deferrable?: boolean;
  /** How often to run the work again after a serialisation failure or a deadlock. Default 0. */
  retries?: number;
  /** Takes a connection of its own, and does not nest in an enclosing transaction. Default false. */
  independent?: boolean;
}

const LEVELS = ['read uncommitted', 'read committed', 'repeatable read', 'serializable'];

type Rule = readonly [isValid: (value: unknown) => boolean, expected: string];

const FLAG: Rule = [(value) => typeof value === 'boolean', 'true or false'];
const RULES: ReadonlyMap<string, Rule> = new Map([
  [
    'isolationLevel',
    [(value) => LEVELS.includes(String(value).toLowerCase()), `one of: ${LEVELS.join(', ')}`],
  ],
  ['readOnly', FLAG],
  ['deferrable', FLAG],
  ['independent', FLAG],
  ['retries', [(value) => Number.isInteger(value) && Number(value) >= 0, 'a whole number']],
]);

/** Checked by hand, not by a schema, because it runs for every transaction. */
export function checkTransactionOptions(options: TransactionOptions): void {
  for (const [key, value] of Object.entries(options) as [string, unknown][]) {
    const rule = RULES.get(key);
    if (!rule) {
      const known = [...RULES.keys()];
      const hint = didYouMean(key, known) ?? `The options are: ${known.join(', ')}.`;
      throw new DbError('invalid-argument', `"${key}" is not a transaction option. ${hint}`);
    }
    if (value !== undefined && !rule[0](value)) {
      throw new DbError('invalid-argument', `The transaction option ${key} must be ${rule[1]}.`);
    }
  }
}

export function beginSql({ isolationLevel, readOnly, deferrable }: TransactionOptions): string {
  const level = isolationLevel ? ` ISOLATION LEVEL ${isolationLevel}` : '';
  return `BEGIN${level}${readOnly ? ' READ ONLY' : ''}${deferrable ? ' DEFERRABLE' : ''}`;
}
