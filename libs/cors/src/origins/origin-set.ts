import { isSubdomainPattern, OriginIndex } from './origin-index.js';
import { parsePattern, splitAtWildcard, type OriginPattern } from './origin-pattern.js';
import { parseOrigin, type Origin } from './serialized-origin.js';

/** The patterns that end in one domain. */
interface Family {
  /** By what stands left of the domain: `*`, `pr-*`, or nothing where only the port is open. */
  readonly byHead: Map<string, OriginPattern[]>;
  /** How many characters the partial heads have before and after their `*`, each pair once. */
  readonly shapes: [before: number, after: number][];
}

/** Origins and patterns, looked up in a time that does not grow with their number. */
export class OriginSet {
  private readonly usual = new OriginIndex();
  /** The rarer patterns, whose `*` is part of a label, the port or the whole host. */
  private readonly families = new Map<string, Family>();
  private readonly regExps: RegExp[] = [];

  /** @param entries Normalised entries of the `origin` option. */
  constructor(entries: readonly (string | RegExp)[]) {
    for (const entry of entries) {
      if (typeof entry !== 'string') this.regExps.push(entry);
      else if (entry.includes('*')) this.addPattern(parsePattern(entry) as OriginPattern);
      else this.usual.addExact(entry);
    }
  }

  has(text: string): boolean {
    if (this.usual.has(text)) return true;
    if (this.families.size === 0 && this.regExps.length === 0) return false;
    const origin = parseOrigin(text);
    if (!origin) return false;
    // Unlike test(), search() keeps no position between calls under the g and y flags.
    return this.matchesPattern(origin) || this.regExps.some((each) => text.search(each) !== -1);
  }

  private addPattern(pattern: OriginPattern): void {
    if (isSubdomainPattern(pattern)) {
      this.usual.addSubdomains(pattern);
      return;
    }
    const { head, base } = splitAtWildcard(pattern.host);
    const family: Family = this.families.get(base) ?? { byHead: new Map(), shapes: [] };
    this.families.set(base, family);
    family.byHead.set(head, [...(family.byHead.get(head) ?? []), pattern]);
    if (head === '' || head === '*') return;
    const before = head.indexOf('*');
    const after = head.length - before - 1;
    if (!family.shapes.some((shape) => shape[0] === before && shape[1] === after)) {
      family.shapes.push([before, after]);
    }
  }

  private matchesPattern(origin: Origin): boolean {
    const { host } = origin;
    if (admits(this.families.get(host), '', origin)) return true;
    for (let dot = host.indexOf('.'); dot !== -1; dot = host.indexOf('.', dot + 1)) {
      const family = this.families.get(host.slice(dot + 1));
      if (family && matchesHead(family, host.slice(0, dot), origin)) return true;
    }
    return admits(this.families.get(''), '*', origin);
  }
}

function matchesHead(family: Family, head: string, origin: Origin): boolean {
  if (admits(family, '*', origin)) return true;
  return family.shapes.some(([before, after]) => {
    const end = head.length - after;
    if (end <= before || head.slice(before, end).includes('.')) return false;
    return admits(family, `${head.slice(0, before)}*${head.slice(end)}`, origin);
  });
}

function admits(family: Family | undefined, head: string, { scheme, port }: Origin): boolean {
  const patterns = family?.byHead.get(head);
  if (!patterns) return false;
  return patterns.some(
    (each) => each.scheme === scheme && (each.port === '*' || each.port === port),
  );
}
