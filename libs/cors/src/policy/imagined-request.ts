import { IncomingMessage, type IncomingHttpHeaders } from 'node:http';
import { Socket } from 'node:net';
import { isRecord, parseList } from '@keel/options';
import { needsPreflight, normaliseMethod, SAFELISTED_METHODS } from '../fetch-standard.js';
import type { CorsQuestion } from './explanation.js';

export interface ImaginedRequests {
  /** Absent where a browser sends none. */
  readonly preflight: IncomingMessage | undefined;
  readonly actual: IncomingMessage;
}

/** The requests that a browser would send for a call. */
export function imagineRequests(question: CorsQuestion): ImaginedRequests {
  const { origin, path = '/' } = question;
  const whole = /^https?:\/\//i.test(path) && URL.canParse(path) ? new URL(path) : undefined;
  const host = question.host ?? whole?.host;
  const method = normaliseMethod(question.method ?? 'GET');
  const url = whole ? whole.pathname + whole.search : path.replace(/^\/?/, '/');
  const given = headerEntries(question.headers ?? []);
  const own = { origin, ...(host !== undefined && { host }) };
  const actual = imagine(method, url, { ...Object.fromEntries(given), ...own });

  const unsafe = given.filter(([name, value]) => needsPreflight(name, value)).map(([name]) => name);
  if (unsafe.length === 0 && SAFELISTED_METHODS.has(method))
    return { preflight: undefined, actual };
  const preflight = imagine('OPTIONS', url, {
    ...own,
    'access-control-request-method': method,
    ...(unsafe.length > 0 && { 'access-control-request-headers': unsafe.sort().join(',') }),
  });
  return { preflight, actual };
}

function headerEntries(headers: unknown): [name: string, value: string | undefined][] {
  return isRecord(headers)
    ? Object.entries(headers).map(([name, value]) => [name.toLowerCase(), String(value).trim()])
    : parseList(headers).map((name) => [String(name).trim().toLowerCase(), undefined]);
}

function imagine(method: string, url: string, headers: IncomingHttpHeaders): IncomingMessage {
  return Object.assign(new IncomingMessage(new Socket()), { method, url, headers });
}
