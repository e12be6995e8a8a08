import { wordsOf, type ScriptPart, type TransactionOptions } from '@keel/postgres';

/** A statement with which an ORM steers its transaction. */
export type TransactionCommand =
  | { readonly verb: 'BEGIN' | 'START' | 'SET'; readonly options: TransactionOptions }
  | { readonly verb: 'COMMIT' | 'ROLLBACK'; readonly chains: boolean };

const ENDING = /^(?:(commit|end)|rollback|abort)(?: work| transaction)?(?: and(?: no)? chain)?$/;
const OPENING = /^(?:begin(?: work| transaction)?|(?:start|set(?: local| session)?) transaction)/;
const MODE =
  /(?:(?<!^) ,)? (?:isolation level (read (?:un)?committed|repeatable read|serializable)|read (only|write)|(not )?deferrable)/gy;

/** Undefined for any other SQL, and for forms that are PostgreSQL's to carry out or to refuse. */
export function readCommand(part: ScriptPart): TransactionCommand | undefined {
  const { kind, keyword, chains = false, text } = part;
  if (kind === 'plain' || kind === 'other') return undefined;
  const words = wordsOf(text);
  if (kind === 'end') {
    const match = ENDING.exec(words);
    return match ? { verb: match[1] ? 'COMMIT' : 'ROLLBACK', chains } : undefined;
  }
  const options = readModes(words.replace(OPENING, ''));
  return options && { verb: keyword.toUpperCase() as 'BEGIN' | 'START' | 'SET', options };
}

function readModes(text: string): TransactionOptions | undefined {
  if (text.replace(MODE, '') !== '') return undefined;
  const options: TransactionOptions = {};
  for (const [, level, access, not] of text.matchAll(MODE)) {
    if (level) options.isolationLevel = level as TransactionOptions['isolationLevel'];
    else if (access) options.readOnly = access === 'only';
    else options.deferrable = !not;
  }
  return options;
}
