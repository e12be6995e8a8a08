import { tokensOf } from './tokens.js';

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
const ROUTINE = /^create (or replace )?(function|procedure) /;
const MODE = /^set (local |session )?transaction (isolation|read|not|deferrable|snapshot)\b/;
const HEAD_TOKENS = 5;

/**
 * Splits a text into statements where PostgreSQL would. A wrong split cannot run the wrong thing:
 * each part is parsed alone, and PostgreSQL refuses both half a statement and two of them.
 * @param hasLegacyStrings Whether `standard_conforming_strings` is off. Default false.
 */
export function splitScript(text: string, hasLegacyStrings: boolean = false): ScriptPart[] {
  const keyword = FIRST_WORD.exec(text)?.[1]?.toLowerCase();
  if (keyword !== undefined && PLAIN.has(keyword) && !text.includes(';')) {
    return [{ text, offset: 0, keyword, kind: 'plain' }];
  }
  const parts: ScriptPart[] = [];
  let offset = 0;
  let scan = new StatementScan();
  const endAt = (end: number): void => {
    if (!scan.isBlank)
      parts.push({ text: text.slice(offset, end), offset, ...classify(scan.head) });
    offset = end + 1;
    scan = new StatementScan();
  };
  for (const { value, start } of tokensOf(text, hasLegacyStrings)) {
    if (value === ';' && !scan.isNested) endAt(start);
    else scan.add(value);
  }
  endAt(text.length);
  return parts;
}

/** Whether a statement opens or closes a transaction. */
export function controlsTransaction({ kind }: ScriptPart): boolean {
  return kind === 'begin' || kind === 'end';
}

/** Follows one statement's tokens, to know whether a semicolon would end it. */
class StatementScan {
  /** Its first tokens, after any opening parentheses. */
  readonly head: string[] = [];
  isBlank = true;
  private parentheses = 0;
  private isInBody = false;
  private previous = '';

  /** The actions of a rule hold semicolons, and so does the body of BEGIN ATOMIC. */
  get isNested(): boolean {
    return this.parentheses > 0 || this.isInBody;
  }

  add(token: string): void {
    const { head, previous } = this;
    this.isBlank = false;
    this.previous = token;
    if (head.length < HEAD_TOKENS && (head.length > 0 || token !== '(')) head.push(token);
    if (token === '(') this.parentheses++;
    else if (token === ')') this.parentheses--;
    // Anywhere but where a statement could start, END closes a CASE or names a column.
    else if (token === 'end' && previous === ';') this.isInBody = false;
    else if (token === 'atomic' && previous === 'begin' && !this.isNested) {
      this.isInBody = ROUTINE.test(head.join(' '));
      this.previous = ';';
    }
  }
}

function classify(head: readonly string[]): Omit<ScriptPart, 'text' | 'offset'> {
  const [keyword = '', second, third] = head;
  if (PLAIN.has(keyword)) return { keyword, kind: 'plain' };
  if (keyword === 'begin' || keyword === 'start') return { keyword, kind: 'begin' };
  if (keyword === 'set' && MODE.test(head.join(' '))) return { keyword, kind: 'mode' };
  const ends = ['commit', 'end', 'rollback', 'abort'].includes(keyword)
    ? second !== 'prepared' && !head.includes('to')
    : keyword === 'prepare' && second === 'transaction' && third !== 'as' && third !== '(';
  if (!ends) return { keyword, kind: 'other' };
  return { keyword, kind: 'end', chains: head.includes('chain') && !head.includes('no') };
}
