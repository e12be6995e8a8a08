import { splitScript, type TransactionOptions } from '@keel/postgres';

/** A statement with which an ORM steers its transaction. */
export type TransactionCommand =
  | { readonly verb: 'BEGIN' | 'SET'; readonly options: TransactionOptions }
  | { readonly verb: 'COMMIT' | 'ROLLBACK' };

const COMMENT = /--[^\n]*|\/\*.*?\*\//gs;
const OPENING = /^(?:begin(?: work| transaction)?|start transaction|set transaction)/;
const MODE =
  / (?:isolation level (read (?:un)?committed|repeatable read|serializable)|read (only|write)|(not )?deferrable)/gy;

/** Undefined for any other SQL, and for forms such as COMMIT AND CHAIN that a Db judges itself. */
export function readCommand(sql: string): TransactionCommand | undefined {
  const [part, ...more] = splitScript(sql);
  if (!part || more.length > 0) return undefined;
  const { kind, keyword, chains, text } = part;
  if (kind === 'end' && !chains && keyword !== 'prepare') {
    return { verb: keyword === 'commit' || keyword === 'end' ? 'COMMIT' : 'ROLLBACK' };
  }
  if (kind !== 'begin' && kind !== 'mode') return undefined;
  const words = text
    .replace(COMMENT, ' ')
    .replace(/[\s,]+/g, ' ')
    .trim()
    .toLowerCase();
  const options = readModes(words.replace(OPENING, ''));
  return options && { verb: kind === 'begin' ? 'BEGIN' : 'SET', options };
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
