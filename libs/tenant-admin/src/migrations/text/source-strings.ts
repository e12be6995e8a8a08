import { Mentions } from './mentions.js';
import {
  hasSqlBody,
  isBody,
  isInSearchPath,
  isRoutine,
  type Retargeting,
} from './source-schema.js';
import { codeOf, contentOf, isText, keywordOf, nameOf } from './tokens.js';

const HANDS_STRINGS_ON = /^(?:select|call|create (?:or replace |constraint )*trigger)\b/;
const IS_MESSAGE = /\braise(?: \w+)?$/;
const COMPARES_SCHEMA = /(?:schema(?:_?name)?|nspname) (?:=|< >|! =|in \(|i?like)$/;
const COMPARES = /(?<!:) =$/;
const LOOK_AROUND = 3;

/** What is known of the names in the schema that files were generated for. */
export interface SourceNames extends Pick<Retargeting, 'from' | 'stays'> {
  readonly ownNames: ReadonlySet<string>;
}

/** A string constant, and the words on either side of it. */
interface Constant {
  readonly content: string;
  readonly before: string;
  readonly after: string;
}

/**
 * Whether a statement that has been retargeted still leads to the source schema through a string.
 * Strings are never changed, since they may be data, so this is what there is to warn of.
 */
export function namesSourceInString(statement: string, source: SourceNames): boolean {
  const { from } = source;
  if (!statement.toLowerCase().includes(from.toLowerCase())) return false;
  const tokens = codeOf(statement);
  const head = tokens.slice(0, 6).map(keywordOf).join(' ');
  const isDynamic = isRoutine(tokens) && (!hasSqlBody(tokens) || new Mentions(statement).isDynamic);
  const mayRunStrings = isRoutine(tokens) || HANDS_STRINGS_ON.test(head);

  return [...constantsOf(statement, hasSqlBody(tokens))].some(({ content, before, after }) => {
    if (IS_MESSAGE.test(before)) return false;
    if (before.endsWith('set_config (  ,')) return codeOf(content).some((t) => nameOf(t) === from);
    if (content === from) {
      if (COMPARES_SCHEMA.test(before) || after.startsWith(':: regnamespace')) return true;
      return before.endsWith('regnamespace (') || (isDynamic && !COMPARES.test(before));
    }
    return mayRunStrings && leadsToSource(content, source, isDynamic);
  });
}

function* constantsOf(sql: string, hasBodies: boolean): Generator<Constant> {
  const tokens = codeOf(sql);
  const words = tokens.map(keywordOf);
  for (const [at, token] of tokens.entries()) {
    // A search path has been given the tenant's schema first.
    if (!isText(token) || isInSearchPath(words, tokens, at)) continue;
    const content = contentOf(token);
    if (hasBodies && isBody(words, at)) yield* constantsOf(content, true);
    else {
      const before = words.slice(Math.max(0, at - LOOK_AROUND - 1), at).join(' ');
      yield { content, before, after: words.slice(at + 1, at + LOOK_AROUND).join(' ') };
    }
  }
}

/** By pattern, because a piece of a statement, or another language, does not read as SQL. */
function leadsToSource(text: string, source: SourceNames, isDynamic: boolean): boolean {
  const schema = `(?<![\\w$./@-])"?${source.from.replace(/[^\w\s]/g, '\\$&')}"?`;
  const asSchema = new RegExp(`(?:\\bschema|search_path[^;]*?)[\\s=,']+${schema}(?![\\w$])`, 'i');
  if (isDynamic && asSchema.test(text)) return true;
  const qualified = new RegExp(`${schema}\\.(?:"([^"]*)"|([\\p{L}\\d_$]*))`, 'giu');
  return [...text.matchAll(qualified)].some(([, quoted, bare = '']) => {
    const name = quoted ?? bare.toLowerCase();
    return source.ownNames.has(name) || (isDynamic && !source.stays(name));
  });
}
