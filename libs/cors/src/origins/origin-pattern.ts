import { isIPv4 } from 'node:net';
import { domainToASCII } from 'node:url';
import type { Problem } from '@keel/options';
import { defaultPort, HIGHEST_PORT, isHost, type Origin } from './serialized-origin.js';

/** An origin whose host may hold one `*`, and whose port may be `*`. */
export type OriginPattern = Origin;

const PARTS = /^([a-z][a-z0-9+.-]{0,63}):\/\/([^/?#\\]*)(.*)$/is;
const HOST_AND_PORT = /^(\[.*\]|[^:]*)(?::(.*))?$/s;
const LOCAL = /^(localhost|127\.|\[::1\])/i;

/** Reads an origin or a pattern as people type it, into the form that browsers send. */
export function parsePattern(text: string): OriginPattern | Problem {
  if (/["';]/.test(text)) {
    return invalid('has a quote or a semicolon in it.', 'Write bare origins, separated by commas.');
  }
  const [, typedScheme, authority = '', rest = ''] = PARTS.exec(text) ?? [];
  if (typedScheme === undefined) return invalid('has no scheme.', suggestScheme(text));
  if (/\s/.test(text)) return invalid('has a space in it.', 'Separate origins with commas.');
  if (authority.includes('@')) return invalid('has a user name.', 'Remove it, with the "@".');
  if (rest !== '' && rest !== '/') {
    const hint = `An origin ends after its port. Did you mean "${typedScheme}://${authority}"?`;
    return invalid('has a path, a query or a fragment.', hint);
  }

  const scheme = typedScheme.toLowerCase();
  const [, typedHost = '', typedPort] = HOST_AND_PORT.exec(authority) ?? [];
  const port = readPort(typedPort, scheme);
  if (port === undefined) {
    const hint = `Use 1 to ${HIGHEST_PORT}, or * for any. An IPv6 address goes in [brackets].`;
    return invalid('has a bad port.', hint);
  }
  const host = readHost(typedHost.replace(/^\*\*\./, '*.'), scheme);
  return typeof host === 'string' ? { scheme, host, port } : host;
}

export function formatPattern({ scheme, host, port }: OriginPattern): string {
  return port === '' ? `${scheme}://${host}` : `${scheme}://${host}:${port}`;
}

/** Cuts a host after the label with the `*`: `pr-*` and `example.com`. With no `*`, all is base. */
export function splitAtWildcard(host: string): { head: string; base: string } {
  const star = host.indexOf('*');
  if (star === -1) return { head: '', base: host };
  const dot = host.indexOf('.', star);
  if (dot === -1) return { head: host, base: '' };
  return { head: host.slice(0, dot), base: host.slice(dot + 1) };
}

function readPort(typed: string | undefined, scheme: string): string | undefined {
  if (typed === undefined) return '';
  if (typed === '*') return typed;
  const port = /^\d+$/.test(typed) ? Number(typed) : 0;
  if (port < 1 || port > HIGHEST_PORT) return undefined;
  return String(port) === defaultPort(scheme) ? '' : String(port);
}

function readHost(typed: string, scheme: string): string | Problem {
  // Firefox gives an extension a new id in each profile, so there is no host to list.
  if (typed === '*' && defaultPort(scheme) === undefined) return typed;
  const problem = typed.includes('*') ? checkWildcard(typed) : undefined;
  if (problem) return problem;

  const host = typed.includes('%') ? '' : domainToASCII(typed);
  // A full-width asterisk becomes "*" here, and must not pass for one that was checked.
  const isSound = host.includes('*') === typed.includes('*') && isHost(host.replace('*', 'x'));
  if (!isSound) return invalid('has a bad host.', 'Give a domain name or an IP address.');
  if (isIPv4(host) && host !== typed) {
    return invalid('has an unusual form of IPv4 address.', `Browsers read it as ${host}.`);
  }
  return host;
}

function checkWildcard(host: string): Problem | undefined {
  if (host.indexOf('*') !== host.lastIndexOf('*')) {
    return invalid('has more than one * in its host.', 'A leading "*." covers any depth.');
  }
  const { head, base } = splitAtWildcard(host);
  if (base === '' || /(^|\.)\d+\.?$/.test(base)) {
    const hint = 'Put it left of your domain, as in "https://*.example.com". "*" alone allows any.';
    return invalid('has a * in place of its domain or address.', hint);
  }
  // Punycode reorders a label, so part of one cannot be matched.
  if (/[^ -~]/.test(head.slice(head.lastIndexOf('.') + 1))) {
    return invalid('has a * in a label that is not ASCII.', 'Let the * stand for the whole label.');
  }
  return undefined;
}

function suggestScheme(text: string): string {
  const bare = text.replace(/^(https?(:\/?|\/\/)|:?\/\/)/i, '');
  const guess = parsePattern(`${LOCAL.test(bare) ? 'http' : 'https'}://${bare}`);
  return 'host' in guess
    ? `Did you mean "${formatPattern(guess)}"?`
    : 'Write it as "https://app.example.com".';
}

function invalid(message: string, hint: string): Problem {
  return { code: 'invalid', message, hint };
}
