/** One piece of SQL text. White space is no token. */
export interface Token {
  /** `quoted` is a name in double quotes, `dollar` a dollar-quoted string, `psql` a `\` line. */
  readonly kind: 'word' | 'quoted' | 'string' | 'dollar' | 'comment' | 'psql' | 'symbol';
  readonly text: string;
  readonly start: number;
  readonly end: number;
}

/** Puts `text` in the place of a stretch of SQL. */
export interface Edit {
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

/** Throws the error for a fault at `offset`. `problem` follows the words "line 3". */
export type Refuse = (offset: number, problem: string) => never;

const OPENING = new RegExp(
  [
    String.raw`(?<comment>--[^\n]*|/\*)`,
    String.raw`(?<psql>\\[^\n]*)`,
    `(?<string>[eE]?')`,
    '(?<quoted>")',
    String.raw`(?<dollar>\$(?:[a-zA-Z_\u0080-\uffff][\w\u0080-\uffff]*)?\$)`,
    String.raw`(?<word>[\w\u0080-\uffff][\w$\u0080-\uffff]*)`,
    String.raw`(?<symbol>::|\S)`,
  ].join('|'),
  'g',
);
const KINDS = ['word', 'symbol', 'string', 'quoted', 'comment', 'dollar', 'psql'] as const;

/** Cuts a text up as PostgreSQL does. Whatever is left unclosed runs to the end. */
export function* tokensOf(sql: string): Generator<Token> {
  const opening = new RegExp(OPENING);
  let hasEscapes = false;
  for (let match = opening.exec(sql); match; match = opening.exec(sql)) {
    const { groups, index: start } = match;
    const kind = KINDS.find((each) => groups?.[each] !== undefined) ?? 'symbol';
    // A string that follows a string is its next piece, and keeps the E of the first.
    if (kind !== 'comment') hasEscapes = kind === 'string' && (hasEscapes || match[0] !== "'");
    const end =
      kind === 'string'
        ? endOfQuote(sql, "'", opening.lastIndex, hasEscapes)
        : endOf(sql, kind, match[0], opening.lastIndex);
    opening.lastIndex = end;
    yield { kind, text: sql.slice(start, end), start, end };
  }
}

/** The tokens that are not comments. */
export function codeOf(sql: string): Token[] {
  return [...tokensOf(sql)].filter(({ kind }) => kind !== 'comment');
}

/** A word in lower case, or a symbol. Any other token gives the empty text. */
export function keywordOf(token: Token | undefined): string {
  if (token?.kind === 'symbol') return token.text;
  return token?.kind === 'word' ? token.text.replace(/[A-Z]+/g, (caps) => caps.toLowerCase()) : '';
}

/** The name that a token stands for, as the catalog spells it. */
export function nameOf(token: Token | undefined): string | undefined {
  if (token?.kind === 'quoted') return token.text.slice(1, -1).replaceAll('""', '"');
  return token?.kind === 'word' ? keywordOf(token) : undefined;
}

/** Whether a token is a string of either kind. */
export function isText({ kind }: Token): boolean {
  return kind === 'string' || kind === 'dollar';
}

/** What stands between the quotes of a string of either kind. Backslash escapes stay. */
export function contentOf({ kind, text }: Token): string {
  if (kind !== 'dollar') return text.slice(text.indexOf("'") + 1, -1).replaceAll("''", "'");
  const tag = text.indexOf('$', 1) + 1;
  return text.slice(tag, -tag);
}

/** An edit that leaves only spaces, so that every line and offset stays where it is. */
export function blank(sql: string, start: number, end: number): Edit {
  return { start, end, text: sql.slice(start, end).replace(/[^\n]/g, ' ') };
}

/** @param edits In the order of the text, and none inside another. */
export function edited(sql: string, edits: readonly Edit[]): string {
  const pieces = edits.map(({ start, text }, at) => sql.slice(edits[at - 1]?.end, start) + text);
  return pieces.join('') + sql.slice(edits.at(-1)?.end);
}

function endOf(sql: string, kind: Token['kind'], opening: string, from: number): number {
  if (kind === 'quoted') return endOfQuote(sql, '"', from, false);
  if (opening === '/*') return endOfComment(sql, from);
  if (kind !== 'dollar') return from;
  const closing = sql.indexOf(opening, from);
  return closing === -1 ? sql.length : closing + opening.length;
}

function endOfQuote(sql: string, quote: string, from: number, hasEscapes: boolean): number {
  for (let at = from; at < sql.length; at++) {
    if (hasEscapes && sql[at] === '\\') at++;
    else if (sql[at] === quote && sql[++at] !== quote) return at;
  }
  return sql.length;
}

function endOfComment(sql: string, from: number): number {
  const bracket = /\/\*|\*\//g;
  bracket.lastIndex = from;
  for (let depth = 1; depth > 0;) {
    const match = bracket.exec(sql);
    if (!match) return sql.length;
    depth += match[0] === '/*' ? 1 : -1;
  }
  return bracket.lastIndex;
}
