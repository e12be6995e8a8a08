import { foldName } from '@keel/options';
import { isName } from '../references/parse-reference.js';

/** Entries by name, where kebab, snake and camel spellings are one name. */
export class NameTable<Entry> {
  private readonly byName = new Map<string, readonly [name: string, entry: Entry]>();
  private readonly pinned = new Set<string>();

  /** @param kind What the names are, for messages. */
  constructor(private readonly kind: string) {}

  get(name: string): Entry | undefined {
    return this.byName.get(foldName(name))?.[1];
  }

  set(name: string, entry: Entry, override: boolean = false): void {
    const subject = `The ${this.kind} "${name}"`;
    if (!isName(name)) {
      throw new Error(`${subject} cannot be referred to. Use letters, digits and - _ . : / only.`);
    }
    const [taken] = this.byName.get(foldName(name)) ?? [];
    if (taken !== undefined && !override) {
      throw new Error(
        `${subject} is already registered${taken === name ? '' : ` as "${taken}"`}. ` +
          'Choose another name, or register it with { override: true }.',
      );
    }
    if (this.isPinned(name)) {
      throw new Error(`${subject} is in use already. Register it earlier, as in onModuleInit.`);
    }
    this.byName.set(foldName(name), [name, entry]);
  }

  /** Notes that middleware was made from a name, so that a new meaning would come too late. */
  pin(name: string): void {
    this.pinned.add(foldName(name));
  }

  isPinned(name: string): boolean {
    return this.pinned.has(foldName(name));
  }

  entries(): (readonly [name: string, entry: Entry])[] {
    return [...this.byName.values()];
  }

  names(): string[] {
    return this.entries().map(([name]) => name);
  }
}
