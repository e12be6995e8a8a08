import { formatPattern, type OriginPattern } from './origin-pattern.js';
import { hasOriginSyntax } from './serialized-origin.js';

/** Whether a pattern is of the usual kind, `https://*.example.com`, with no other wildcard. */
export function isSubdomainPattern({ host, port }: OriginPattern): boolean {
  return host.startsWith('*.') && port !== '*';
}

/** Exact origins, and subdomain patterns by their ending. */
export class OriginIndex {
  private readonly exact = new Set<string>();
  /** What stands before a `*`, such as `https://`, by what stands after it: `.example.org:8443`. */
  private readonly starts = new Map<string, string[]>();
  private longestEnding = 0;

  addExact(origin: string): void {
    this.exact.add(origin);
  }

  addSubdomains(pattern: OriginPattern): void {
    const [start = '', ending = ''] = formatPattern(pattern).split('*');
    this.starts.set(ending, [...(this.starts.get(ending) ?? []), start]);
    this.longestEnding = Math.max(this.longestEnding, ending.length);
  }

  has(text: string): boolean {
    if (this.exact.has(text)) return true;
    let dot = text.indexOf('.', text.length - this.longestEnding);
    for (; dot !== -1; dot = text.indexOf('.', dot + 1)) {
      const starts = this.starts.get(text.slice(dot));
      // The ends alone prove nothing: "https://other.org/.example.com" has both.
      if (starts?.some((start) => text.startsWith(start))) return hasOriginSyntax(text);
    }
    return false;
  }
}
