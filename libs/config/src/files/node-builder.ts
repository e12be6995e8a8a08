import type { FileLocation } from '@keel/options';
import {
  isAlias,
  isScalar,
  isSeq,
  type Alias,
  type ParsedNode,
  type Scalar,
  type YAMLMap,
} from 'yaml';
import { DEEPEST, MOST_VALUES } from '../limits.js';
import type { Problems } from '../problems.js';
import type { ConfigNode, KeyPath, MapEntry, ScalarNode } from '../tree/config-node.js';
import { NO_BREAK_SPACE, TOO_DEEP } from './syntax-problems.js';

interface Anchored {
  readonly node: ConfigNode;
  /** The values that each use of it adds. */
  readonly size: number;
}

/** Turns the parser's nodes of one file into ours, and resolves its aliases and `<<` keys. */
export class NodeBuilder {
  private readonly anchors = new Map<string, Anchored>();
  private size = 0;

  constructor(
    private readonly locate: (offset: number) => FileLocation,
    private readonly problems: Problems,
  ) {}

  build(source: ParsedNode, path: KeyPath): ConfigNode {
    const location = this.locate(source.range[0]);
    if (isAlias(source)) return this.expand(source, path, location);
    if (path.length > DEEPEST) this.problems.abort([], location, TOO_DEEP);
    const sizeBefore = this.size;
    this.grow(1, location);
    let node: ConfigNode;
    if (isScalar(source)) {
      node = { kind: 'scalar', value: scalarValue(source), location };
    } else if (isSeq(source)) {
      const items = source.items.map((item, index) => this.build(item, [...path, index]));
      node = { kind: 'list', items, location };
    } else {
      node = { kind: 'map', entries: this.entries(source, path), location };
    }
    if (source.anchor) this.anchors.set(source.anchor, { node, size: this.size - sizeBefore });
    return node;
  }

  private entries(source: YAMLMap.Parsed, path: KeyPath): Map<string, MapEntry> {
    const inherited = new Map<string, MapEntry>();
    const own = new Map<string, MapEntry>();
    for (const { key, value } of source.items) {
      const keyLocation = this.locate(key.range[0]);
      if (!isScalar(key)) {
        this.problems.add(path, keyLocation, {
          code: 'invalid',
          message: 'A key must be plain text.',
        });
        continue;
      }
      const name = key.source;
      const isQuoted = key.type !== 'PLAIN';
      if (!isQuoted && name !== name.trim()) this.problems.add(path, keyLocation, NO_BREAK_SPACE);
      const node: ConfigNode = value
        ? this.build(value, [...path, name])
        : { kind: 'scalar', value: null, location: keyLocation };
      const twin = own.get(name);
      if (name === '<<' && !isQuoted) {
        this.inherit(node, inherited, path, keyLocation);
      } else if (twin) {
        const message = `This key is a duplicate of the one on line ${twin.keyLocation.line}.`;
        this.problems.add([...path, name], keyLocation, {
          code: 'duplicate',
          message,
          hint: 'Keep one.',
        });
      } else {
        own.set(name, { node, keyLocation, isQuoted });
      }
    }
    return new Map([...inherited, ...own]);
  }

  /** Of several merged maps the first wins (yaml.org/type/merge). */
  private inherit(
    from: ConfigNode,
    into: Map<string, MapEntry>,
    path: KeyPath,
    location: FileLocation,
  ): void {
    for (const map of from.kind === 'list' ? from.items : [from]) {
      if (map.kind !== 'map') {
        this.problems.add(path, location, {
          code: 'invalid',
          message: '"<<" can only merge maps.',
        });
        continue;
      }
      for (const [key, entry] of map.entries) if (!into.has(key)) into.set(key, entry);
    }
  }

  private expand(alias: Alias, path: KeyPath, location: FileLocation): ConfigNode {
    const anchored = this.anchors.get(alias.source);
    if (anchored) {
      this.grow(anchored.size, location);
      return anchored.node;
    }
    this.problems.add(path, location, {
      code: 'syntax',
      message: 'A leading "*" starts an alias, and no finished anchor above has this name.',
      hint: 'If it is part of a value, put the value in quotes.',
    });
    return { kind: 'map', entries: new Map(), location };
  }

  private grow(values: number, location: FileLocation): void {
    this.size += values;
    if (this.size <= MOST_VALUES) return;
    const message = `With its aliases expanded, the file has more than ${MOST_VALUES} values.`;
    this.problems.abort([], location, { code: 'too-large', message });
  }
}

/** Digits stay text where a number would lose some: `007`, or an id of twenty digits. */
function scalarValue({ value, source }: Scalar.Parsed): ScalarNode['value'] {
  const losesDigits =
    typeof value === 'number' && /^[+-]?\d+$/.test(source) && String(value) !== source;
  return losesDigits ? source : (value as ScalarNode['value']);
}
