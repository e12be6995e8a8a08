const MASK = '***';

// `//user:`, but not a Windows drive after `file:///`, an IPv6 host or the port of a web address.
// Under other schemes digits may open a password, as in `postgres://app:12#x@db`.
const URL_USER =
  /(?<!\/)\/\/(?!(?<=(?:http|ws)s?:\/\/)[^:/]*:\d{1,5}(?:[/?#"',)]|$))(?!\[)[^:/]*:/i;
const KEYWORD_PASSWORD =
  /(pass(?:word|wd|phrase)\s{0,8}=\s{0,8})(?:'(?:[^'\\]|\\.)*'?|"(?:[^"\\]|\\.)*"|[^\s&]+)/gi;

// A route, a file or a web address, in whose path ":" and "@" are only characters.
const HAS_PATH =
  /^(?:(?:[a-z]+ )?\.{0,2}\/(?!\/)|[a-z]:\\|(?:http|ws)s?:\/\/[^\s:/@]+(?::\d{1,5})?\/)/i;
const VALUE_USER = /^(?:[^/@]*:\/\/)?[^:]*:(?!\/\/)/;

/** Masks the passwords of the URLs and `password=…` pairs in a text. */
export function redactPasswords(text: string): string {
  return text
    .replace(/\S+/g, (word) => maskAfter(URL_USER, word))
    .replace(KEYWORD_PASSWORD, `$1${MASK}`);
}

/** As `redactPasswords` for a text that is one value, whose password may hold any character. */
export function redactValue(value: string): string {
  return redactPasswords(HAS_PATH.test(value) ? value : maskAfter(VALUE_USER, value));
}

/** Masks up to the last "@", because people leave "@", "/" and "#" unescaped in passwords. */
function maskAfter(user: RegExp, text: string): string {
  const at = text.lastIndexOf('@');
  const found = at === -1 ? null : user.exec(text);
  const start = found ? found.index + found[0].length : Infinity;
  return start <= at ? text.slice(0, start) + MASK + text.slice(at) : text;
}
