import { bind, closeStatement, parse, READ_ROWS, type WireValue } from '../wire/messages.js';
import type { WireStep } from '../wire/pg-internals.js';
import type { PreparedStep } from './steps.js';

const MOST_NAMED = 200;

/**
 * What one connection has prepared. Every Parse follows a Close of the same name, so forgetting a
 * statement that the server still has is always safe.
 */
export class PreparedStatements {
  private readonly own = new Set<string>();
  /** The server's name for each of the callers' statements, least recently used first. */
  private readonly named = new Map<string, string>();

  step(step: PreparedStep): WireStep {
    if (this.own.has(step.name)) return step;
    this.own.add(step.name);
    return step.withParse();
  }

  /** Parsing fixes a statement's types by the search path, and its literals by the time zone. */
  messages(parseKey: string, text: string, values: readonly WireValue[]): Buffer {
    const key = `${parseKey}\0${text}`;
    const known = this.named.get(key);
    const name = known ?? this.freeName();
    this.named.delete(key);
    this.named.set(key, name);
    const run = [bind(name, values), READ_ROWS];
    return Buffer.concat(known ? run : [closeStatement(name), parse(name, text), ...run]);
  }

  forgetNamed(): void {
    this.named.clear();
  }

  forgetAll(): void {
    this.own.clear();
    this.named.clear();
  }

  private freeName(): string {
    const [oldest] = this.named;
    if (!oldest || this.named.size < MOST_NAMED) return `keel_named_${this.named.size}`;
    this.named.delete(oldest[0]);
    return oldest[1];
  }
}
