import { codeOf, contentOf, isText, keywordOf, nameOf, type Token } from './tokens.js';

const DEEPEST_QUOTING = 3;
const KINDS = 'table|view|index|sequence|domain|function|procedure|routine|aggregate|collation';
const BEFORE_TARGET = new RegExp(
  `(?:^| )(?:(?<!execute )(?:${KINDS})|(?:create|alter|drop|on) type|truncate|update|into|delete from|on column|` +
    '(?:index|trigger|policy|grant|revoke)(?: [^ ;]*)*? on)' +
    '(?: concurrently)?(?: if not exists| if exists)?(?: only)?$',
);
const BEFORE_WIDE_KIND = /(?:^|\b(?:begin|then|else|loop) )(?:create|alter|drop)$/;
const WIDE_KINDS = new Map([
  ['schema', 'schemas'],
  ['role', 'roles'],
  ['user', 'roles'],
  ['system', 'default settings'],
  ['database', 'own properties'],
  ['event', 'event triggers'],
  ['publication', 'publications'],
  ['subscription', 'subscriptions'],
  ['server', 'foreign servers'],
]);
const LOOK_BACK = 24;

/** Matches the words before a name that its statement brings into being. */
export const CREATES_IT = /\bcreate\b(?!.* on\b)/;

const KNOWN = new WeakMap<object, Mentions>();

/** A name in the place of what a statement creates, changes or drops. */
export interface Target {
  readonly schema: string | undefined;
  readonly name: string;
  /** Its statement's words before it, in lower case. */
  readonly lead: string;
}

/**
 * How a text spells its names, in routine bodies and dynamic SQL too. What a file did is the
 * catalog's to say. This tells only whether the file asked for it by name.
 */
export class Mentions {
  readonly names = new Set<string>();
  /** The names that stand before a dot. */
  readonly qualifiers = new Set<string>();
  /** The names that stand before a parenthesis. */
  readonly calls = new Set<string>();
  readonly targets: Target[] = [];
  /** What it acts on that belongs to no schema, such as `roles`. */
  readonly wideKinds = new Set<string>();
  /** Whether it may make up names as it runs. */
  isDynamic = false;

  constructor(sql: string) {
    this.read(sql, 0);
  }

  private read(sql: string, depth: number): void {
    const tokens = codeOf(sql);
    const words = tokens.map(keywordOf);
    let listLead: string | undefined;
    for (let at = 0; at < tokens.length; at++) {
      const token = tokens[at] as Token;
      const first = nameOf(token);
      if (first === undefined) {
        if (words[at] !== ',') listLead = undefined;
        if (isText(token) && depth < DEEPEST_QUOTING) this.read(contentOf(token), depth + 1);
        continue;
      }
      if (words[at] === 'execute' && !/^(?:function|procedure|on)$/.test(words[at + 1] ?? '')) {
        this.isDynamic = true;
      }
      const lead = (words[at - 1] === ',' ? listLead : undefined) ?? leadOf(words, at);
      const second = words[at + 1] === '.' ? nameOf(tokens[at + 2]) : undefined;
      this.names.add(first).add(second ?? first);
      if (second !== undefined) {
        this.qualifiers.add(first);
        at += 2;
      }
      if (words[at + 1] === '(') this.calls.add(second ?? first);
      const wideKind = WIDE_KINDS.get(first);
      if (wideKind !== undefined && BEFORE_WIDE_KIND.test(lead)) this.wideKinds.add(wideKind);
      listLead = BEFORE_TARGET.test(lead) ? lead : undefined;
      if (listLead === undefined) continue;
      // COMMENT ON COLUMN names a table and its column where others name a schema and its table.
      const isBare = second === undefined || (lead.endsWith(' column') && words[at + 1] !== '.');
      this.targets.push(
        isBare ? { schema: undefined, name: first, lead } : { schema: first, name: second, lead },
      );
    }
  }
}

/** Remembered, because every tenant runs the same statements. */
export function mentionsIn(statements: readonly { readonly text: string }[]): Mentions {
  const mentions =
    KNOWN.get(statements) ?? new Mentions(statements.map(({ text }) => text).join('\n;'));
  KNOWN.set(statements, mentions);
  return mentions;
}

function leadOf(words: readonly string[], at: number): string {
  const before = words.slice(Math.max(0, at - LOOK_BACK), at);
  return before.slice(before.lastIndexOf(';') + 1).join(' ');
}
