import { createHash } from 'node:crypto';
import { decodeText } from '@keel/options';
import { controlsTransaction, splitScript, type ScriptPart } from '@keel/postgres';
import { MigrationError } from './migration.error.js';
import type { Version } from './text/file-names.js';
import { withoutPsqlLines } from './text/psql-lines.js';
import { codeOf, keywordOf, type Refuse } from './text/tokens.js';
import { upPartOf, withoutOwnMarkers } from './text/up-part.js';

export const NO_TRANSACTION_REMEDY = 'make "-- keel:no-transaction" the first line of the file';

const NO_TRANSACTION = /^[^\S\n]*--\s*keel:\s*no[-_\s]?transaction\b/im;
const BARE_BEGIN = /^(?:begin|start)(?: work| transaction)?$/;
const BARE_COMMIT = /^(?:commit|end)(?: work| transaction)?$/;
const CONCURRENT = /^(?:(?:create (?:unique )?|drop )index|reindex \S+) concurrently\b/;

/** One statement, and the line of its file on which its text starts. */
export interface Statement extends Pick<ScriptPart, 'text' | 'keyword' | 'kind' | 'chains'> {
  readonly line: number;
}

export interface Migration {
  /** Its path in the folder. */
  readonly file: string;
  /** Undefined for a repeatable file. */
  readonly version: Version | undefined;
  /** The same whichever editor or system saved the file. */
  readonly checksum: string;
  readonly isTransactional: boolean;
  /** Whether it says that all that it does outside the tenant's schema is meant. */
  readonly mayGoOutside: boolean;
  /** Only those that are to run. */
  readonly statements: readonly Statement[];
}

/** What is known of a file before it is read. */
export interface MigrationName extends Pick<Migration, 'file' | 'version'> {
  /** Whether a file of settings beside it says that it runs outside a transaction. */
  readonly needsNoTransaction: boolean;
}

/** @throws MigrationError if the file is not text, or would not run as one whole. */
export function parseMigration(name: MigrationName, bytes: Uint8Array): Migration {
  const { file, version } = name;
  const { text, flawAt } = decodeText(bytes);
  const sql = text.trimEnd();
  const refuse: Refuse = (offset, problem) => {
    throw new MigrationError(file, `line ${1 + lineEnds(sql.slice(0, offset))} ${problem}`);
  };
  if (flawAt !== undefined) refuse(flawAt, 'is not UTF-8 or UTF-16 text. Save the file as UTF-8.');
  // Recorded now, a file that is still being written would count as edited later.
  if (sql === '') throw new MigrationError(file, 'the file is empty. Write its SQL, or remove it.');

  const up = upPartOf(sql, refuse);
  const parts = splitScript(withoutPsqlLines(up.sql, refuse));
  const isMarked = name.needsNoTransaction || up.needsNoTransaction || NO_TRANSACTION.test(sql);
  // Prisma, Flyway and golang-migrate have no marker, and run such a file as it is.
  const isTransactional = !isMarked && !(parts.length > 0 && parts.every(isConcurrent));
  const body = isTransactional ? asOneTransaction(parts, refuse) : leavingNoneOpen(parts, refuse);
  const checksum = createHash('sha256').update(withoutOwnMarkers(sql)).digest('hex');
  const { mayGoOutside } = up;
  return {
    file,
    version,
    checksum,
    isTransactional,
    mayGoOutside,
    statements: numbered(sql, body),
  };
}

/** Whether a statement builds or drops an index while others go on writing. */
export function isConcurrent(statement: Pick<Statement, 'text'>): boolean {
  return CONCURRENT.test(wordsOf(statement));
}

/** The line of a statement's first word, past the comments and blank lines before it. */
export function firstLineOf({ text, line }: Statement): number {
  return line + lineEnds(text.slice(0, codeOf(text)[0]?.start));
}

export function lineEnds(text: string): number {
  return text.split('\n').length - 1;
}

/** Files for psql often have their own BEGIN and COMMIT, and Prisma puts them around a part. */
function asOneTransaction(parts: readonly ScriptPart[], refuse: Refuse): ScriptPart[] {
  const controls = parts.filter(controlsTransaction);
  for (let at = 0; at < controls.length; at += 2) {
    const [begin, commit] = [controls[at] as ScriptPart, controls[at + 1]];
    if (commit && BARE_BEGIN.test(wordsOf(begin)) && BARE_COMMIT.test(wordsOf(commit))) continue;
    const problem = 'starts or ends a transaction, and the file already runs in one.';
    refuse(endOf(begin), `${problem} Remove it, or ${NO_TRANSACTION_REMEDY}.`);
  }
  return parts.filter((part) => !controlsTransaction(part));
}

function leavingNoneOpen(parts: readonly ScriptPart[], refuse: Refuse): readonly ScriptPart[] {
  const last = parts.findLast(controlsTransaction);
  if (last?.kind === 'begin' || last?.chains) {
    refuse(endOf(last), 'starts a transaction that nothing ends. Add a COMMIT.');
  }
  return parts;
}

function numbered(sql: string, parts: readonly ScriptPart[]): Statement[] {
  let line = 1;
  return parts.map(({ offset, ...part }, at) => {
    line += lineEnds(sql.slice(parts[at - 1]?.offset, offset));
    return { ...part, line };
  });
}

function wordsOf({ text }: Pick<Statement, 'text'>): string {
  return codeOf(text).map(keywordOf).join(' ');
}

function endOf({ text, offset }: ScriptPart): number {
  return offset + text.length;
}
