import { blank, edited, tokensOf, type Edit, type Refuse, type Token } from './tokens.js';

/** How one family of tools marks the two directions. The patterns read a comment's `heading`. */
interface Dialect {
  readonly up: RegExp;
  readonly down: RegExp;
}

const TOOLS: readonly Dialect[] = [
  { up: /^migrate: ?up\b/, down: /^migrate: ?down\b/ }, // dbmate
  { up: /^\+goose up\b/, down: /^\+goose down\b/ },
  { up: /^\+migrate up\b/, down: /^\+migrate down\b/ }, // sql-migrate
  { up: /^up migration\b/, down: /^down migration\b(?! [a-z])/ }, // node-pg-migrate
];
const DIALECTS: readonly Dialect[] = [...TOOLS, { up: /^ups?:?$/, down: /^downs?:?$/ }];

const BACKWARDS = '(?:downs?|downgrade|roll ?back|revert|reverse|backwards?|undo|tear ?down)';
const NOUN =
  '(?:(?:migration|script|section|part|sql|statement|command|step|change|instruction|plan|' +
  'procedure|code)s?|query|queries)';
const OPENER = String.raw`(?:begin|start|to|migration|migrate|goose|section|direction|(?:step |part )?\d+[.)]?)`;
const MAY_BE_DOWN = new RegExp(
  `^(?:${OPENER}:? ?)?${BACKWARDS}` +
    `(?: (?:this |the )?${NOUN})?(?: here| below)?(?:\\.?$| ?[:(]| [-–—])` +
    '|^create above / drop below',
);
// node-pg-migrate takes "-- Down migration is not supported" for its marker, and its author may not.
const MARKER_OR_PROSE = /^down migration [a-z]/;
const OWN_MARKER = /^keel: ?(up|down)$/;
const OWN_MARKER_LINE = /^[^\S\n]*--[^\S\n]*keel:[^\S\n]*(?:up|down|outside-schema)[^\S\n]*\n/gim;
const NO_TRANSACTION =
  /^\+goose no transaction$|^\+?migrate(?:: ?| )up .*(?:transaction:false|notransaction)/;
const NOTE = /^(?:to )?(?:roll ?back|revert|reverse|undo)[a-z ]*:/;
const MAY_BE_UP = /^(?:\+?\w+:? ?)?(?:ups?|upgrade|forwards?|apply)\b(?: \w+)?(?:$|:)/;
const SUBSTITUTES = /^\+goose envsub on$/;
const OUTSIDE_SCHEMA = /^keel: ?outside-schema$/;

/** What a file does on the way up. */
export interface UpPart {
  /** The file's text, with spaces for all that must not run. */
  readonly sql: string;
  /** Whether its tool's marker says that it runs outside a transaction. */
  readonly needsNoTransaction: boolean;
  /** Whether it says that all that it does outside the tenant's schema is meant. */
  readonly mayGoOutside: boolean;
}

/** A down marker counts where its own up marker is in the file. Any other is refused. */
export function upPartOf(sql: string, refuse: Refuse): UpPart {
  const tokens = [...tokensOf(sql)];
  const headings = headingsOf(sql, tokens);
  const has = (pattern: RegExp): boolean => headings.some((text) => pattern.test(text));
  const dialect = DIALECTS.find(({ up }) => has(up));
  // A tool takes every comment but its own markers for a comment. Bare headings have no such tool.
  const isSettled = dialect !== undefined && TOOLS.includes(dialect) && has(dialect.down);

  const edits: Edit[] = [];
  let isDown = false;
  let doubt: Token | undefined;
  refuseHiddenMarker(tokens, refuse);
  for (const [index, token] of tokens.entries()) {
    const text = headings[index] ?? '';
    const own = OWN_MARKER.exec(text)?.[1];
    if (token.kind !== 'comment') {
      if (isDown) edits.push(blank(sql, token.start, token.end));
      else if (doubt) refuse(doubt.start, AMBIGUOUS);
    } else if (own === 'down' || dialect?.down.test(text)) [isDown, doubt] = [true, undefined];
    else if (own === 'up' || dialect?.up.test(text)) [isDown, doubt] = [false, undefined];
    else if (isDown) continue;
    else if (SUBSTITUTES.test(text)) refuse(token.start, UNSUBSTITUTED);
    else if (MARKER_OR_PROSE.test(text)) doubt ??= token;
    else if (readsAsDown(text)) {
      if (!isSettled && !isNote(tokens, headings, index)) doubt ??= token;
    }
  }
  return {
    sql: edited(sql, edits),
    needsNoTransaction: has(NO_TRANSACTION),
    mayGoOutside: has(OUTSIDE_SCHEMA),
  };
}

/** A file that has already run must be able to take these lines, so its checksum leaves them out. */
export function withoutOwnMarkers(sql: string): string {
  return sql.replace(OWN_MARKER_LINE, '');
}

const AMBIGUOUS =
  'starts a "down" section, or reads like it. Add a line below it: "-- keel:down" if the rest ' +
  'must never run, or "-- keel:up" if it must.';
const UNCLEAR_STRING = `has \\' in a string, which hides whether a "down" section follows. Write ''.`;
const UNSUBSTITUTED =
  'asks goose to fill in environment variables, which nest-keel does not do. Write the values in.';

/** Where `standard_conforming_strings` is off, `\'` ends no string, so what follows is misread. */
function refuseHiddenMarker(tokens: readonly Token[], refuse: Refuse): void {
  const strings = tokens.filter(({ kind }) => kind === 'string');
  const unclear = strings.find(({ text }) => text.startsWith("'") && text.endsWith("\\'"));
  const hidesMarker = ({ text, start }: Token): boolean =>
    start > (unclear?.start ?? Infinity) &&
    (text.match(/^\s*--.*/gm) ?? []).some((line) => readsAsDown(heading(line)));
  if (unclear && strings.some(hidesMarker)) refuse(unclear.start, UNCLEAR_STRING);
}

/**
 * "-- Rollback: DROP TABLE x;" has its own SQL, and so heads none. Nor does a remark above the first
 * statement, where there is nothing to undo, unless the way up comes later.
 */
function isNote(tokens: readonly Token[], headings: readonly string[], at: number): boolean {
  const text = headings[at] ?? '';
  if (!NOTE.test(text)) return false;
  if (tokens[at]?.text.trimEnd().endsWith(';')) return true;
  const isRemark = !text.endsWith(':') || tokens[at + 1]?.kind === 'comment';
  const isInHeader = tokens.slice(0, at).every(({ kind }) => kind === 'comment');
  return isRemark && isInHeader && !headings.slice(at).some((later) => MAY_BE_UP.test(later));
}

function readsAsDown(text: string): boolean {
  return DIALECTS.some(({ down }) => down.test(text)) || MAY_BE_DOWN.test(text);
}

/** Only a comment that starts its line is a heading, and inside a statement only a tool's marker. */
function headingsOf(sql: string, tokens: readonly Token[]): string[] {
  let isBetweenStatements = true;
  return tokens.map((token, at) => {
    if (token.kind !== 'comment') {
      isBetweenStatements = token.text === ';' || token.kind === 'psql';
      return '';
    }
    const startsLine = at === 0 || sql.slice(tokens[at - 1]?.end, token.start).includes('\n');
    const text = startsLine ? heading(token.text) : '';
    const isMarker =
      OWN_MARKER.test(text) || TOOLS.some(({ up, down }) => up.test(text) || down.test(text));
    return isBetweenStatements || isMarker ? text : '';
  });
}

/** A comment's words, in lower case and without the rules and brackets that people draw around. */
function heading(comment: string): string {
  const words = comment.toLowerCase().replace(/\s+/g, ' ');
  const start = words.search(/\+(?:goose|migrate)|[\p{L}\d]/u);
  return /^.*[\p{L}\d:)]/u.exec(words.slice(start))?.[0] ?? '';
}
