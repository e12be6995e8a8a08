// The lists and grammar of https://fetch.spec.whatwg.org/#http-cors-protocol.

/** RFC 9110's token without `*`, which a browser would take for the wildcard if it were echoed. */
const NAME = "[!#$%&'+.^_`|~0-9A-Za-z-]+";
const ONE_NAME = new RegExp(`^${NAME}$`);
const NAME_LIST = listOf(NAME);

export const FORBIDDEN_METHODS: ReadonlySet<string> = new Set(['CONNECT', 'TRACE', 'TRACK']);
export const SAFELISTED_METHODS: ReadonlySet<string> = new Set(['GET', 'HEAD', 'POST']);

const NORMALISED_METHOD = /^(DELETE|GET|HEAD|OPTIONS|POST|PUT)$/i;
const LONGEST_SAFELISTED_VALUE = 128;
const UNSAFE_BYTE = /[^\t -~\x80-\xff]|["():<>?@[\\\]{}]/;
const LANGUAGES = /^[0-9A-Za-z *,.;=-]*$/;
const FORM_TYPE =
  /^(application\/x-www-form-urlencoded|multipart\/form-data|text\/plain)[\t ]*(;|$)/i;
const BROWSER_OWNED = new RegExp(
  '^(accept-(charset|encoding)|access-control-request-(headers|method)|connection|content-length|' +
    'cookie2?|date|dnt|expect|host|keep-alive|origin|referer|set-cookie|te|trailer|' +
    'transfer-encoding|upgrade|via|(proxy|sec)-.*)$',
);

/** Whether text is a method or a header name. */
export function isName(text: string): boolean {
  return ONE_NAME.test(text);
}

/** Whether text is a comma-separated list of names. */
export function isNameList(text: string): boolean {
  return NAME_LIST.test(text);
}

/** Matches a comma-separated list that has no names but these, in any letter case. */
export function listAmong(names: readonly string[]): RegExp {
  return listOf(names.map((name) => name.replace(/[$*+.^|]/g, '\\$&')).join('|'));
}

function listOf(name: string): RegExp {
  return new RegExp(String.raw`^[\t ,]*(?:(?:${name})[\t ]*(?:,[\t ,]*|$))*$`, 'i');
}

/** A method as `fetch()` sends it. PATCH is not among those that it puts in upper case. */
export function normaliseMethod(method: string): string {
  return NORMALISED_METHOD.test(method) ? method.toUpperCase() : method;
}

/** Whether a browser asks leave for a header, named in lower case. An unknown value is unsafe. */
export function needsPreflight(name: string, value: string | undefined): boolean {
  if (BROWSER_OWNED.test(name)) return false;
  if (value === undefined || value.length > LONGEST_SAFELISTED_VALUE) return true;
  switch (name) {
    case 'accept':
      return UNSAFE_BYTE.test(value);
    case 'accept-language':
    case 'content-language':
      return !LANGUAGES.test(value);
    case 'content-type':
      return UNSAFE_BYTE.test(value) || !FORM_TYPE.test(value);
    case 'range':
      return !/^bytes=\d+-\d*$/.test(value);
    default:
      return true;
  }
}
