import type { Problem } from '@keel/options';
import { parse } from 'tldts';
import { splitAtWildcard, type OriginPattern } from './origin-pattern.js';
import type { Origin } from './serialized-origin.js';

export const DANGERS = [
  'insecure-origins',
  'public-suffix',
  'null-origin',
  'any-origin-with-credentials',
] as const;

export type Danger = (typeof DANGERS)[number];

/** A way in which an entry of `origin` lets in strangers. */
export type Risk = 'any' | 'opaque' | 'plain-http' | 'public-suffix';

/** The options that decide whether a risk matters. */
export interface Exposure {
  readonly credentials: boolean;
  readonly privateNetwork: boolean;
  readonly dangerouslyAllow: readonly Danger[];
}

const LOOPBACK = /^((.+\.)?localhost\.?|127(\.\d+){3}|\[::1\])$/;

/**
 * Domains that are no public suffix but have some further down, as amazonaws.com has
 * s3.amazonaws.com. tldts can look a name up, but cannot list what lies under it.
 */
export const HOSTING_DOMAINS: ReadonlySet<string | null> = new Set([
  'amazonaws.com',
  'amazonaws.com.cn',
  'amazoncognito.com',
  'cloudflare.net',
  'digitaloceanspaces.com',
  'fastly.net',
  'linodeobjects.com',
  'on.aws',
  'ovh.net',
  'railway.app',
  'scw.cloud',
  'windows.net',
  'yandexcloud.net',
]);

export function patternRisks(pattern: OriginPattern): Risk[] {
  const risks: Risk[] = [];
  if (isPlainHttp(pattern)) risks.push('plain-http');
  if (spansOwners(pattern.host)) risks.push('public-suffix');
  return risks;
}

/** Whether anyone on the network path can pose as this origin. */
export function isPlainHttp({ scheme, host }: Origin): boolean {
  return (scheme === 'http' || scheme === 'ws') && !LOOPBACK.test(host);
}

/** What the public suffix list, with its private section, says of a host. */
export function lookUpHost(host: string): ReturnType<typeof parse> {
  return parse(host.replace(/\.$/, ''), { allowPrivateDomains: true, extractHostname: false });
}

/** The problem that a risk is under these options, if it is one. */
export function riskOf(risk: Risk, exposure: Exposure): Problem | undefined {
  const insecure = (danger: Danger, message: string, remedy: string): Problem | undefined =>
    exposure.dangerouslyAllow.includes(danger)
      ? undefined
      : { code: 'insecure', message, hint: `${remedy}, or add "${danger}" to dangerouslyAllow.` };

  switch (risk) {
    case 'any': {
      if (!exposure.credentials) return riskOf('plain-http', exposure);
      const message = 'with credentials lets every site act as your signed-in users.';
      return insecure('any-origin-with-credentials', message, 'List your origins');
    }
    case 'opaque': {
      const message = 'is an origin that any sandboxed frame or local file can have.';
      return insecure('null-origin', message, 'Serve the page over HTTP');
    }
    case 'plain-http': {
      if (!exposure.credentials && !exposure.privateNetwork) return undefined;
      const option = exposure.credentials ? 'credentials' : 'privateNetwork';
      const message = `with ${option} trusts plain HTTP, which anyone on the network can forge.`;
      return insecure('insecure-origins', message, 'Allow https origins only');
    }
    case 'public-suffix': {
      const message = 'covers names that anyone can register.';
      return insecure('public-suffix', message, 'Put the wildcard under a domain of your own');
    }
  }
}

function spansOwners(host: string): boolean {
  const { head, base } = splitAtWildcard(host);
  if (head === '') return false;
  if (base === '') return true;
  // A child is looked up, since the list has rules such as *.compute.amazonaws.com.
  const { domain, isIcann, isPrivate } = lookUpHost(`${head.replace('*', 'x0x')}.${base}`);
  if (HOSTING_DOMAINS.has(domain)) return true;
  const isListed = isIcann === true || isPrivate === true;
  return isListed && (domain === null || domain.length > base.length);
}
