import { isIPv4 } from 'node:net';
import type { Problem } from '@keel/options';
import { HOSTING_DOMAINS, isPlainHttp, lookUpHost, type Risk } from './origin-risks.js';
import { sampleOrigins, Source, TooManySamplesError, type Sample } from './regexp-samples.js';
import { defaultPort, parseOrigin, type Origin } from './serialized-origin.js';

const USE_A_PATTERN = 'or use a pattern such as "https://*.example.com".';
const PRIVATE_IPV4 = /^(10|127|192\.168|169\.254|172\.(1[6-9]|2\d|3[01]))\./;

/** Who can come to own a sample's host: the RegExp's author, a platform's customers, or anyone. */
type Owner = 'author' | 'customers' | 'anyone';

/**
 * The risks of a RegExp, or the problem that rules it out. It is judged by well-formed origins that
 * it really matches, as those are all that it will ever be tried on.
 */
export function auditRegExp(regExp: RegExp): Risk[] | Problem {
  let samples: Sample[];
  try {
    samples = sampleOrigins(regExp).sort((a, b) => a.text.length - b.text.length);
  } catch (error) {
    if (!(error instanceof TooManySamplesError)) throw error;
    const hint = `Split it into several, ${USE_A_PATTERN}`;
    return { code: 'invalid', message: 'has too many branches to be checked.', hint };
  }

  const risks = new Set<Risk>();
  let matchesAny = false;
  for (const sample of samples) {
    const origin = parseOrigin(sample.text);
    if (!origin || sample.text.search(regExp) === -1) continue;
    matchesAny = true;
    const owner = ownerOf(origin, sample);
    if (owner === 'anyone') {
      const message = `also matches hosts that are not yours, such as "${sample.text}".`;
      const hint = `Anchor each branch with ^ and $ and escape its dots, ${USE_A_PATTERN}`;
      return { code: 'unanchored', message, hint };
    }
    if (owner === 'customers') risks.add('public-suffix');
    if (isPlainHttp(origin)) risks.add('plain-http');
  }
  if (matchesAny) return [...risks];
  const hint = 'An origin is scheme://host[:port] in lower case, with no path or final slash.';
  return { code: 'invalid', message: 'seems to match no origin.', hint };
}

function ownerOf({ scheme, host }: Origin, sample: Sample): Owner {
  const name = host.replace(/\.$/, '');
  const end = scheme.length + '://'.length + name.length;
  // Dots are left out: an unescaped one that stands for a dot is what its author meant.
  const sourcesOf = (tail: string): string[] =>
    Array.from(tail).flatMap((character, index) =>
      character === '.' ? [] : sample.sources.charAt(end - tail.length + index),
    );
  const isSpelt = (tail: string): boolean => sourcesOf(tail).every((s) => s === Source.Spelt);
  const isAnchored = (tail: string): boolean => !sourcesOf(tail).includes(Source.Outside);

  if (isSpelt(name)) return 'author';
  if (isIPv4(name)) return PRIVATE_IPV4.test(name) ? 'author' : 'anyone';
  if (defaultPort(scheme) === undefined && !name.includes('.')) {
    return isAnchored(name) ? 'customers' : 'anyone';
  }

  const { domain, publicSuffix, isIcann, isPrivate } = lookUpHost(name);
  const owned = domain ?? name;
  const suffix = publicSuffix ?? '';
  if (isSpelt(owned)) return HOSTING_DOMAINS.has(domain) ? 'customers' : 'author';
  if (isPrivate) return isSpelt(suffix) && isAnchored(owned) ? 'customers' : 'anyone';
  if (domain === null) return 'author';
  // Nobody can register under an ending such as .localhost, unless the ending itself is open.
  const isEndingOpen = /^[a-z]+$/.test(suffix) && !sourcesOf(suffix).includes(Source.Spelt);
  return isIcann || isEndingOpen ? 'anyone' : 'author';
}
