import { METHODS } from 'node:http';
import { didYouMean, type IssueCollector, type Problem } from '@keel/options';
import { FORBIDDEN_METHODS, isName } from '../fetch-standard.js';
import { forEachEntry, requireEntries } from './list-entries.js';

const CORS_REQUEST_HEADER = /^access-control-request-/i;
const CORS_RESPONSE_HEADER = /^access-control-(?!request-)/i;
const SET_COOKIE = /^set-cookie2?$/i;

type Check = (name: string) => Problem | undefined;

export function readMethods(list: unknown, issues: IssueCollector): string[] {
  requireEntries(list, issues);
  return readNames(list, issues, checkMethod).map((method) => method.toUpperCase());
}

export function readAllowedHeaders(list: unknown, issues: IssueCollector): string[] {
  // [] says "none" on purpose. Empty text is an unset variable, and means "any" to enableCors.
  if (typeof list === 'string') requireEntries(list, issues);
  return readNames(list, issues, (name) => checkHeaderName(name) ?? checkAllowedHeader(name));
}

export function readExposedHeaders(list: unknown, issues: IssueCollector): string[] {
  return readNames(list, issues, (name) => checkHeaderName(name) ?? checkExposedHeader(name));
}

/** The names as first typed, without repeats. A `*` stands for them all. */
function readNames(list: unknown, issues: IssueCollector, check: Check): string[] {
  const names = new Map<string, string>();
  forEachEntry(list, issues, (value, here) => {
    if (typeof value !== 'string') {
      here.add({ code: 'invalid', value, message: 'is not text.', hint: 'Give a name or "*".' });
      return;
    }
    const problem = value === '*' ? undefined : check(value);
    if (problem) here.add({ ...problem, value });
    else if (!names.has(value.toLowerCase())) names.set(value.toLowerCase(), value);
  });
  return names.has('*') ? ['*'] : [...names.values()];
}

function checkMethod(method: string): Problem | undefined {
  if (!isName(method)) {
    const hint = didYouMean(method, METHODS) ?? 'Separate methods with commas.';
    return { code: 'invalid', message: 'is not a method.', hint };
  }
  if (!FORBIDDEN_METHODS.has(method.toUpperCase())) return undefined;
  return { code: 'forbidden', message: 'is a method that no page may use.', hint: 'Remove it.' };
}

function checkHeaderName(name: string): Problem | undefined {
  if (isName(name)) return undefined;
  const hint = name.includes('*')
    ? 'List each header, or use "*" alone for all.'
    : 'Give names only, separated by commas.';
  return { code: 'invalid', message: 'is not a header name.', hint };
}

function checkAllowedHeader(name: string): Problem | undefined {
  if (!CORS_RESPONSE_HEADER.test(name)) return undefined;
  const hint = 'Remove it here, and from any client code that sends it.';
  return { code: 'prohibited', message: 'is a response header, which no page need send.', hint };
}

function checkExposedHeader(name: string): Problem | undefined {
  if (SET_COOKIE.test(name)) {
    const hint = 'Remove it. Cookies need only credentials: true.';
    return { code: 'forbidden', message: 'is a header that no page may read.', hint };
  }
  if (!CORS_REQUEST_HEADER.test(name)) return undefined;
  const message = 'is a request header, which no response has.';
  return { code: 'prohibited', message, hint: 'Remove it.' };
}
