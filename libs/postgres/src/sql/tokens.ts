// As much of PostgreSQL's lexer (scan.l) as decides where a string, a name or a comment ends.

/** A word, a string, a quoted name or one character of anything else. */
export interface Token {
  /** A word in lower case, or else the first character. */
  readonly value: string;
  readonly start: number;
}

const WORD = /[a-z_\u0080-\uffff][\w$\u0080-\uffff]*/iy;
const DOLLAR_TAG = /\$(?:[a-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/iy;
const LINE_BREAK = /[\n\r]/;

/**
 * The tokens of a text, without its blanks and comments.
 * @param hasLegacyStrings Whether `standard_conforming_strings` is off.
 */
export function* tokensOf(text: string, hasLegacyStrings: boolean = false): Generator<Token> {
  for (let start = skipSpace(text, 0); start < text.length;) {
    const word = matchAt(WORD, text, start);
    let value = word?.toLowerCase() ?? text.charAt(start);
    let end = start + (word?.length ?? 0);
    if (value === 'e' && text[end] === "'") [value, end] = ["'", skipString(text, end, true)];
    else if (value === "'") end = skipString(text, start, hasLegacyStrings);
    else if (word === undefined) end = skipSymbol(text, start);
    yield { value, start };
    start = skipSpace(text, end);
  }
}

/** The values of a text's tokens with one blank between them, for matching a short statement. */
export function wordsOf(text: string): string {
  return Array.from(tokensOf(text), ({ value }) => value).join(' ');
}

function skipSpace(text: string, start: number, skipsBlockComments: boolean = true): number {
  let at = start;
  while (at < text.length) {
    if (' \t\n\r\f\v'.includes(text.charAt(at))) at++;
    else if (text.startsWith('--', at)) {
      while (at < text.length && text[at] !== '\n' && text[at] !== '\r') at++;
    } else {
      // An unclosed comment counts as text, for PostgreSQL to report.
      const end = skipsBlockComments && text.startsWith('/*', at) && endOfComment(text, at);
      if (!end) break;
      at = end;
    }
  }
  return at;
}

function endOfComment(text: string, start: number): number | undefined {
  let at = start + 2;
  for (let depth = 1; depth > 0;) {
    if (at >= text.length) return undefined;
    const change = Number(text.startsWith('/*', at)) - Number(text.startsWith('*/', at));
    depth += change;
    at += change === 0 ? 1 : 2;
  }
  return at;
}

/** A string goes on after a line break, and its next piece keeps the rules of the first. */
function skipString(text: string, start: number, hasEscapes: boolean): number {
  for (let piece = start; ;) {
    const end = skipQuoted(text, piece, hasEscapes);
    piece = skipSpace(text, end, false);
    if (text[piece] !== "'" || !LINE_BREAK.test(text.slice(end, piece))) return end;
  }
}

/** Past a dollar-quoted string, a quoted name, an unclosed comment or one character. */
function skipSymbol(text: string, at: number): number {
  if (text[at] === '"') return skipQuoted(text, at, false);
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
