import { quoteIdentifier } from '@keel/postgres';
import {
  blank,
  codeOf,
  contentOf,
  edited,
  isText,
  keywordOf,
  nameOf,
  type Edit,
  type Token,
} from './tokens.js';

const ROUTINE = /^(?:do|create (?:or replace )?(?:function|procedure))\b/;
const TAKES_A_NAME =
  /^(?:nextval|currval|setval|pg_get_serial_sequence|to_reg(?:class|type|proc|procedure))$/;
const NAME_TYPE = /^reg(?:class|type|proc|procedure|config|dictionary|collation)$/;
const ON_SCHEMA_ITSELF =
  /^(?:(?:create|drop) schema(?: if not exists| if exists)?|alter schema(?= \S* owner to))/;
const SQL_LANGUAGES = new Set(['sql', 'plpgsql']);

/** From which schema to which a text is taken. */
export interface Retargeting {
  readonly from: string;
  readonly to: string;
  /** Whether a name in `from` belongs to the whole database, as an extension's function does. */
  readonly stays: (name: string) => boolean;
  /** Whether `from` is on the tenant's search path too. */
  readonly isShared: boolean;
}

/** One statement that was written for one schema, for another. Every line keeps its number. */
export function retarget(statement: string, how: Retargeting): string {
  if (
    !statement.toLowerCase().includes(how.from.replace(/".*/s, '').toLowerCase()) &&
    !mayInstall(statement)
  )
    return statement;
  const tokens = codeOf(statement);
  const head = tokens.slice(0, 6).map(keywordOf).join(' ');
  if (/^create extension\b/.test(head)) return forWholeDatabase(statement, tokens, how.from);
  if (concernsOnlySource(head, tokens, how.from)) return blank(statement, 0, statement.length).text;
  return rewrite(statement, tokens, how, hasSqlBody(tokens));
}

/** Whether a statement is a DO block, or makes a function or a procedure. */
export function isRoutine(tokens: readonly Token[]): boolean {
  return ROUTINE.test(tokens.slice(0, 4).map(keywordOf).join(' '));
}

/** Whether a statement is a routine in SQL or PL/pgSQL. */
export function hasSqlBody(tokens: readonly Token[]): boolean {
  return isRoutine(tokens) && isInSql(tokens);
}

/** Whether the string at this place is a routine's body. */
export function isBody(words: readonly string[], at: number): boolean {
  return words[at - 1] === 'as' || (words[0] === 'do' && words[at - 1] !== 'language');
}

/** Whether a statement may change which extensions there are. */
export function mayInstall(statement: string): boolean {
  return /\bextension\b/i.test(statement);
}

/** The tenant's schema stays, with its owner and its ledger, and an extension's comment is not the tenant's. */
function concernsOnlySource(head: string, tokens: readonly Token[], from: string): boolean {
  if (/^comment on extension\b/.test(head)) return true;
  const at = ON_SCHEMA_ITSELF.exec(head)?.[0].split(' ').length;
  return at !== undefined && nameOf(tokens[at]) === from && keywordOf(tokens[at + 1]) !== ',';
}

/** The first tenant installs an extension where the file meant it, and the others find it there. */
function forWholeDatabase(statement: string, tokens: readonly Token[], from: string): string {
  const words = tokens.map(keywordOf);
  const insert = (token: Token | undefined, text: string): Edit[] =>
    token ? [{ start: token.end, end: token.end, text }] : [];
  return edited(statement, [
    ...(words[2] === 'if' ? [] : insert(tokens[1], ' IF NOT EXISTS')),
    ...(words.includes('schema') ? [] : insert(tokens.at(-1), ` SCHEMA ${quoteIdentifier(from)}`)),
  ]);
}

function isInSql(tokens: readonly Token[]): boolean {
  const at = tokens.findLastIndex((token) => keywordOf(token) === 'language');
  const language = at === -1 ? undefined : tokens[at + 1];
  return !language || SQL_LANGUAGES.has(nameOf(language) ?? contentOf(language).toLowerCase());
}

/** @param hasBody Whether the string after AS or DO is SQL. */
function rewrite(
  sql: string,
  tokens: readonly Token[],
  how: Retargeting,
  hasBody: boolean,
): string {
  const words = tokens.map(keywordOf);
  const to = quoteIdentifier(how.to);
  const edits: Edit[] = [];
  let isAboutExtension = false;
  for (const [at, token] of tokens.entries()) {
    const replace = (text: string): void => void edits.push({ ...token, text });
    const before = words[at - 1] ?? '';
    if (before === ';') isAboutExtension = false;
    if (words[at] === 'extension' && /^(?:create|alter)$/.test(before)) isAboutExtension = true;
    const spelled = isText(token) ? contentOf(token) : nameOf(token);
    if (spelled === how.from && isInSearchPath(words, tokens, at)) {
      replace(how.isShared ? `${to}, ${token.text}` : to);
    } else if (isText(token)) {
      if (!(hasBody && isBody(words, at)) && !isNameInQuotes(words, at)) continue;
      const content = contentOf(token);
      // In E'…' a backslash of the schema's name would start an escape.
      const inner = /^e/i.test(token.text) ? { ...how, to: how.to.replaceAll('\\', '\\\\') } : how;
      // A DO block may make a function, which has a body of its own.
      const changed = rewrite(content, codeOf(content), inner, hasBody);
      if (changed !== content) replace(quotedLike(token, changed));
    } else if (nameOf(token) === how.from && before !== '.') {
      const isQualifier = words[at + 1] === '.';
      // What has no name, such as the operator in OPERATOR(public.=), is an extension's.
      const name = nameOf(tokens[at + 2]);
      const moves = isQualifier
        ? name !== undefined && !how.stays(name)
        : isInSchemaList(words, at) && !isAboutExtension;
      if (moves) replace(to);
    }
  }
  return edited(sql, edits);
}

/** As in `nextval('public.ids'::regclass)`, where PostgreSQL reads a string as an object's name. */
function isNameInQuotes(words: readonly string[], at: number): boolean {
  const cast = /^(?::: text (?:\) )?)?(?:::|as) (\w+)/.exec(words.slice(at + 1, at + 6).join(' '));
  if (NAME_TYPE.test(cast?.[1] ?? '') || NAME_TYPE.test(words[at - 1] ?? '')) return true;
  return words[at - 1] === '(' && TAKES_A_NAME.test(words[at - 2] ?? '');
}

/** Whether a token is an item of the list in `SET search_path TO a, b`. */
export function isInSearchPath(
  words: readonly string[],
  tokens: readonly Token[],
  item: number,
): boolean {
  const at = beforeList(words, item);
  return /^(?:to|=)$/.test(words[at] ?? '') && nameOf(tokens[at - 1]) === 'search_path';
}

/** Whether a token is an item of the list in `ON SCHEMA a, b` or `DROP SCHEMA IF EXISTS a, b`. */
function isInSchemaList(words: readonly string[], item: number): boolean {
  const end = beforeList(words, item) + 1;
  const lead = words.slice(Math.max(0, end - 4), end).join(' ');
  return /\bschema(?: if not exists| if exists)?$/.test(lead);
}

function beforeList(words: readonly string[], item: number): number {
  let at = item - 1;
  while (words[at] === ',') at -= 2;
  return at;
}

/** The schema's name may hold whatever would end the string. */
function quotedLike({ kind, text }: Token, content: string): string {
  if (kind === 'string') {
    return `${text.slice(0, text.indexOf("'"))}'${content.replaceAll("'", "''")}'`;
  }
  let tag = text.slice(0, text.indexOf('$', 1) + 1);
  while ((content + tag).indexOf(tag) < content.length) tag = `${tag.slice(0, -1)}_$`;
  return tag + content + tag;
}
