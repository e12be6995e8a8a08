import { formatPattern, type OriginPattern } from './origin-pattern.js';
import { hasOriginSyntax } from './serialized-origin.js';

const DOT = '.'.charCodeAt(0);

interface Entry {
  /** What stands before the `*`, such as `https://`. An exact origin has none. */
  readonly start: string | undefined;
  /** What stands after it, such as `.example.org:8443`, or the whole of an exact origin. */
  readonly ending: string;
  /** Another entry with the same hash. */
  readonly next: Entry | undefined;
}

/** Whether a pattern is of the usual kind, `https://*.example.com`, with no other wildcard. */
export function isSubdomainPattern({ host, port }: OriginPattern): boolean {
  return host.startsWith('*.') && port !== '*';
}

/**
 * Exact origins and subdomain patterns, by a hash of their ending. One pass from the right hashes
 * every ending of an origin, where a Set would need a copy of each. A hash only finds candidates:
 * their text decides.
 */
export class OriginIndex {
  private readonly entries = new Map<number, Entry>();
  private longest = 0;
  private hasPatterns = false;

  addExact(origin: string): void {
    this.add(undefined, origin);
  }

  addSubdomains(pattern: OriginPattern): void {
    const [start = '', ending = ''] = formatPattern(pattern).split('*');
    this.add(start, ending);
    this.hasPatterns = true;
  }

  has(text: string): boolean {
    const first = Math.max(0, text.length - this.longest);
    let hash = 0;
    for (let at = text.length - 1; at >= first; at--) {
      const code = text.charCodeAt(at);
      hash = extendHash(hash, code);
      if (code === DOT && this.hasPatterns && this.matches(hash, text)) return true;
    }
    return this.matches(hash, text);
  }

  private add(start: string | undefined, ending: string): void {
    let hash = 0;
    for (let at = ending.length - 1; at >= 0; at--) hash = extendHash(hash, ending.charCodeAt(at));
    this.entries.set(hash, { start, ending, next: this.entries.get(hash) });
    this.longest = Math.max(this.longest, ending.length);
  }

  private matches(hash: number, text: string): boolean {
    for (let entry = this.entries.get(hash); entry; entry = entry.next) {
      if (covers(entry, text)) return true;
    }
    return false;
  }
}

function covers({ start, ending }: Entry, text: string): boolean {
  if (start === undefined) return text === ending;
  // The ends alone prove nothing: "https://other.org/.example.com" has both.
  return text.endsWith(ending) && text.startsWith(start) && hasOriginSyntax(text);
}

function extendHash(hash: number, code: number): number {
  return (Math.imul(hash, 31) + code) | 0;
}
