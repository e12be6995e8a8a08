import { redactPasswords } from '@keel/options';

const LONGEST_TEXT = 1000;

/** Most messages and paths: with no other punctuation, only a bearer token could be a secret. */
const PLAIN_WORDS = /^[\w ./-]*$/;

const CUT_URL = /\/\/[^\s/]*:\S*$/;
const URL_TOKEN = /(\/\/)[^\s:/@]+@/g;
const QUERY = /(\/[^\s?/]*\?)[^\s"<>]+/g;
const SECRET_HEADER =
  /\b((?:authorization|cookie|x-api-key)["']?\s{0,8}[:=]\s{0,8})(?:"(?:[^"\\]|\\.)*"|[^\r\n]+)/gi;
const BEARER_TOKEN = /\b(Bearer )[\w.~+/=-]{8,}/g;

// Control characters, Unicode's line separators, and the marks that reorder text on a screen.
const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;
const SHORT_ESCAPES: Readonly<Record<string, string>> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Text from an error or a client as one bounded line, with the credentials in it masked. */
export function safeText(text: string): string {
  if (text.length <= LONGEST_TEXT && PLAIN_WORDS.test(text) && !text.includes('Bearer '))
    return text;
  return bounded(text, (kept) =>
    redactPasswords(kept)
      .replace(URL_TOKEN, '$1***@')
      .replace(QUERY, '$1***')
      .replace(SECRET_HEADER, '$1***')
      .replace(BEARER_TOKEN, '$1***'),
  ).replace(UNPRINTABLE, escape);
}

function bounded(text: string, mask: (text: string) => string): string {
  if (text.length <= LONGEST_TEXT) return mask(text);
  // A URL that is cut ahead of its "@" would no longer look as if it held a password.
  const kept = mask(text.slice(0, LONGEST_TEXT)).replace(CUT_URL, '//');
  return `${kept}… (${text.length} characters)`;
}

function escape(character: string): string {
  return SHORT_ESCAPES[character] ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}
