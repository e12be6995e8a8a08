import { createHash } from 'node:crypto';
import { decodeText } from '@keel/options';
import { splitScript, type ScriptPart } from '@keel/postgres';
import { MigrationError } from './migration.error.js';

export const NO_TRANSACTION_REMEDY = 'make "-- keel:no-transaction" the first line of the file';

const NO_TRANSACTION = /^[^\S\n]*--\s*keel:\s*no[-_\s]?transaction\b/im;
// The markers of the tools that keep both directions in one file.
const DOWN_SECTION =
  /^--[-/ \t]*(?:(?:migrate:|\+goose |\+migrate )down\b|down(?: migration)?[- \t]*$|!downs\b|@undo\b|create above \/ drop below)/im;
const BARE_BEGIN = /\b(?:begin|work|transaction)\s*$/i;

/** SQL that is sent in one call, and where it starts in its file. */
export type Chunk = Pick<ScriptPart, 'text' | 'offset'>;

export interface Migration {
  readonly file: string;
  readonly version: bigint;
  /** The same text whichever editor or system saved the file. */
  readonly sql: string;
  readonly checksum: string;
  readonly isTransactional: boolean;
  readonly chunks: readonly Chunk[];
}

/** @throws MigrationError if the file is not text, or would not run as one whole. */
export function parseMigration(file: string, version: bigint, bytes: Uint8Array): Migration {
  const { text, flawAt } = decodeText(bytes);
  const sql = text.trimEnd();
  const refuse = (offset: number, problem: string): never => {
    throw new MigrationError(file, `line ${lineAt(sql, offset)} ${problem}`);
  };
  if (flawAt !== undefined) refuse(flawAt, 'is not UTF-8 or UTF-16 text. Save the file as UTF-8.');
  // Recorded now, a file that is still being written would count as edited later.
  if (sql === '') throw new MigrationError(file, 'the file is empty. Write its SQL, or remove it.');
  const down = DOWN_SECTION.exec(sql);
  if (down) refuse(down.index, 'starts a "down" section, which would run too. Remove it.');

  const checksum = createHash('sha256').update(sql).digest('hex');
  const parts = splitScript(sql);
  if (NO_TRANSACTION.test(sql)) {
    const last = parts.findLast(controlsTransaction);
    if (last?.kind === 'begin' || last?.chains) {
      refuse(endOf(last), 'starts a transaction that nothing ends. Add a COMMIT.');
    }
    return { file, version, sql, checksum, isTransactional: false, chunks: parts };
  }
  const body = isWrapped(parts) ? parts.slice(1, -1) : parts;
  const stray = body.find(controlsTransaction);
  if (stray) {
    const problem = 'starts or ends a transaction, and the file already runs in one.';
    refuse(endOf(stray), `${problem} Remove it, or ${NO_TRANSACTION_REMEDY}.`);
  }
  return { file, version, sql, checksum, isTransactional: true, chunks: joined(sql, body) };
}

/** The number of the line that holds `offset`, from 1. */
export function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split('\n').length;
}

function controlsTransaction({ kind }: ScriptPart): boolean {
  return kind === 'begin' || kind === 'end';
}

/** Files that were written for psql often have their own BEGIN and COMMIT. */
function isWrapped(parts: readonly ScriptPart[]): boolean {
  const [first, last] = [parts[0], parts.at(-1)];
  const opens = first?.kind === 'begin' && BARE_BEGIN.test(first.text);
  return opens && (last?.keyword === 'commit' || last?.keyword === 'end');
}

function joined(sql: string, parts: readonly ScriptPart[]): Chunk[] {
  const [first, last] = [parts[0], parts.at(-1)];
  if (!first || !last) return [];
  return [{ text: sql.slice(first.offset, endOf(last)), offset: first.offset }];
}

function endOf({ text, offset }: Chunk): number {
  return offset + text.length;
}
