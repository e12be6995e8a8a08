import { quoteIdentifier } from '@keel/postgres';
import {
  blank,
  codeOf,
  contentOf,
  edited,
  keywordOf,
  nameOf,
  type Edit,
  type Token,
} from './tokens.js';

const ROUTINE = /^(?:do|create (?:or replace )?(?:function|procedure))\b/;
const TAKES_A_NAME =
  /^(?:nextval|currval|setval|pg_get_serial_sequence|to_reg(?:class|type|proc|procedure))$/;
const NAME_TYPE = /^reg(?:class|type|proc|procedure|config|dictionary|collation)$/;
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
  return rewrite(statement, tokens, how, ROUTINE.test(head) && isInSql(tokens));
}

/** Whether a statement may change which extensions there are. */
export function mayInstall(statement: string): boolean {
  return /\bextension\b/i.test(statement);
}

/** The tenant's schema exists and has its owner, and an extension's comment is not the tenant's. */
function concernsOnlySource(head: string, tokens: readonly Token[], from: string): boolean {
  if (/^comment on extension\b/.test(head)) return true;
  const lead = /^create schema(?: if not exists)?|^alter schema(?= \S* owner to)/.exec(head)?.[0];
  return lead !== undefined && nameOf(tokens[lead.split(' ').length]) === from;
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
    const isText = token.kind === 'string' || token.kind === 'dollar';
    if ((isText ? contentOf(token) : nameOf(token)) === how.from && isInSearchPath(tokens, at)) {
      replace(how.isShared ? `${to}, ${token.text}` : to);
    } else if (isText) {
      const isBody = hasBody && (before === 'as' || (words[0] === 'do' && before !== 'language'));
      if (!isBody && !isNameInQuotes(words, at)) continue;
      const content = contentOf(token);
      // In E'…' a backslash of the schema's name would start an escape.
      const inner = /^e/i.test(token.text) ? { ...how, to: how.to.replaceAll('\\', '\\\\') } : how;
      const changed = rewrite(content, codeOf(content), inner, false);
      if (changed !== content) replace(quotedLike(token, changed));
    } else if (nameOf(token) === how.from && before !== '.') {
      const isQualifier = words[at + 1] === '.';
      // What has no name, such as the operator in OPERATOR(public.=), is an extension's.
      const name = nameOf(tokens[at + 2]);
      const moves = isQualifier
        ? name !== undefined && !how.stays(name)
        : before === 'schema' && !isAboutExtension;
      if (moves) replace(to);
    }
  }
  return edited(sql, edits);
}

/** As in `nextval('public.ids'::regclass)`, where PostgreSQL reads a string as an object's name. */
function isNameInQuotes(words: readonly string[], at: number): boolean {
  if (words[at + 1] === '::' && NAME_TYPE.test(words[at + 2] ?? '')) return true;
  return words[at - 1] === '(' && TAKES_A_NAME.test(words[at - 2] ?? '');
}

/** Whether a token is an item of the list in `SET search_path TO a, b`. */
function isInSearchPath(tokens: readonly Token[], item: number): boolean {
  let at = item - 1;
  while (keywordOf(tokens[at]) === ',') at -= 2;
  return /^(?:to|=)$/.test(keywordOf(tokens[at])) && nameOf(tokens[at - 1]) === 'search_path';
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
