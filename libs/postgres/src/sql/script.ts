/**
 * `plain` reads or writes rows. `begin` and `end` open and close a transaction, and `mode` is
 * SET TRANSACTION, which must come before the transaction's first query.
 */
export type StatementKind = 'plain' | 'begin' | 'end' | 'mode' | 'other';

/** One statement of an SQL text. */
export interface ScriptPart {
  readonly text: string;
  /** Where it starts in the whole text. */
  readonly offset: number;
  /** Its first word, in lower case. */
  readonly keyword: string;
  readonly kind: StatementKind;
  /** An `end` that opens the next transaction: COMMIT AND CHAIN. */
  readonly chains?: boolean;
}

const PLAIN = new Set(['select', 'insert', 'update', 'delete', 'with', 'merge', 'values', 'table']);
const FIRST_WORD = /^\s*([a-z]+)\s/i;
const ROUTINE = /^create (or replace )?(function|procedure)\b/;
const HEAD_WORDS = 5;

const WORD = /[a-z_\u0080-\uffff][\w$\u0080-\uffff]*/iy;
const DOLLAR_TAG = /\$(?:[a-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/iy;

/**
 * Splits a text at its semicolons by psql's rules. A wrong split cannot run the wrong thing: each
 * part is parsed alone, and PostgreSQL refuses both half a statement and two of them.
 */
export function splitScript(text: string): ScriptPart[] {
  const keyword = FIRST_WORD.exec(text)?.[1]?.toLowerCase();
  if (keyword !== undefined && PLAIN.has(keyword) && !text.includes(';')) {
    return [{ text, offset: 0, keyword, kind: 'plain' }];
  }
  const parts: ScriptPart[] = [];
  for (let start = 0; start < text.length;) {
    const { end, head, isBlank } = scanStatement(text, start);
    if (!isBlank) parts.push({ text: text.slice(start, end), offset: start, ...classify(head) });
    start = end + 1;
  }
  return parts;
}

function classify(head: readonly string[]): Omit<ScriptPart, 'text' | 'offset'> {
  const [keyword = '', second] = head;
  if (PLAIN.has(keyword)) return { keyword, kind: 'plain' };
  if (keyword === 'begin' || keyword === 'start') return { keyword, kind: 'begin' };
  if (keyword === 'set' && head.slice(1, 3).includes('transaction')) {
    return { keyword, kind: 'mode' };
  }
  const ends = ['commit', 'end', 'rollback', 'abort'].includes(keyword)
    ? second !== 'prepared' && !head.includes('to')
    : keyword === 'prepare' && second === 'transaction';
  if (!ends) return { keyword, kind: 'other' };
  return { keyword, kind: 'end', chains: head.includes('chain') && !head.includes('no') };
}

function scanStatement(
  text: string,
  start: number,
): { end: number; head: string[]; isBlank: boolean } {
  const head: string[] = [];
  let isBlank = true;
  let parentheses = 0;
  let blocks = 0;
  let previous = '';
  let at = start;
  while (at < text.length) {
    const character = text.charAt(at);
    if (character === ';' && parentheses <= 0 && blocks === 0) break;
    const afterSpace = skipSpace(text, at);
    if (afterSpace > at) {
      at = afterSpace;
      continue;
    }
    isBlank = false;
    const word = matchAt(WORD, text, at);
    if (word === undefined) {
      if (character === '(') parentheses++;
      if (character === ')') parentheses--;
      at = skipSymbol(text, at);
      continue;
    }
    at += word.length;
    const lower = word.toLowerCase();
    if (head.length < HEAD_WORDS) head.push(lower);
    if (lower === 'e' && text[at] === "'") at = skipQuoted(text, at, true);
    // The body of BEGIN ATOMIC holds semicolons, and a CASE in it has an END of its own.
    else if (blocks > 0) blocks += Number(lower === 'case') - Number(lower === 'end');
    else if (previous === 'begin' && lower === 'atomic' && ROUTINE.test(head.join(' '))) blocks = 1;
    previous = lower;
  }
  return { end: at, head, isBlank };
}

/** Past one blank or one comment, if there is one here. */
function skipSpace(text: string, at: number): number {
  if (' \t\n\r\f\v'.includes(text.charAt(at))) return at + 1;
  let end = at + 2;
  if (text.startsWith('--', at)) {
    while (end < text.length && text[end] !== '\n' && text[end] !== '\r') end++;
    return end;
  }
  if (!text.startsWith('/*', at)) return at;
  for (let depth = 1; depth > 0;) {
    // An unclosed comment counts as text, for PostgreSQL to report.
    if (end >= text.length) return at;
    const change = Number(text.startsWith('/*', end)) - Number(text.startsWith('*/', end));
    depth += change;
    end += change === 0 ? 1 : 2;
  }
  return end;
}

/** Past a string, a quoted name, an unclosed comment or one character. */
function skipSymbol(text: string, at: number): number {
  if (text[at] === "'" || text[at] === '"') return skipQuoted(text, at, false);
  if (text.startsWith('/*', at)) return text.length;
  const tag = matchAt(DOLLAR_TAG, text, at);
  if (tag === undefined) return at + 1;
  const closing = text.indexOf(tag, at + tag.length);
  return closing === -1 ? text.length : closing + tag.length;
}

function skipQuoted(text: string, start: number, hasEscapes: boolean): number {
  const quote = text[start];
  for (let at = start + 1; at < text.length; at++) {
    if (hasEscapes && text[at] === '\\') at++;
    else if (text[at] === quote && text[++at] !== quote) return at;
  }
  return text.length;
}

function matchAt(pattern: RegExp, text: string, at: number): string | undefined {
  pattern.lastIndex = at;
  return pattern.exec(text)?.[0];
}
