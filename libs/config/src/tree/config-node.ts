import { foldName, type FileLocation } from '@keel/options';

/** A parsed value that remembers where it was written. Nodes are never changed. */
export type ConfigNode = ScalarNode | ListNode | MapNode;

export interface ScalarNode {
  readonly kind: 'scalar';
  readonly value: string | number | boolean | null;
  readonly location: FileLocation;
}

export interface ListNode {
  readonly kind: 'list';
  readonly items: readonly ConfigNode[];
  readonly location: FileLocation;
}

export interface MapNode {
  readonly kind: 'map';
  readonly entries: ReadonlyMap<string, MapEntry>;
  readonly location: FileLocation;
}

export interface MapEntry {
  readonly node: ConfigNode;
  readonly keyLocation: FileLocation;
  readonly isQuoted?: boolean;
}

export type KeyPath = readonly (string | number)[];

export function isEmpty(node: ConfigNode): boolean {
  return node.kind === 'scalar' && node.value === null;
}

export function childOf(
  node: ConfigNode | undefined,
  key: string | number,
): ConfigNode | undefined {
  if (node?.kind === 'map') return node.entries.get(String(key))?.node;
  return node?.kind === 'list' ? node.items[Number(key)] : undefined;
}

export function entriesOf(node: ConfigNode | undefined): [string, MapEntry][] {
  return node?.kind === 'map' ? [...node.entries] : [];
}

/** Maps merge key by key. Anything else, a list too, is replaced by the later value. */
export function merge(earlier: ConfigNode | undefined, later: ConfigNode): ConfigNode {
  if (earlier?.kind !== 'map' || later.kind !== 'map') return later;
  const entries = new Map(earlier.entries);
  for (const [key, entry] of later.entries) {
    entries.set(key, { ...entry, node: merge(entries.get(key)?.node, entry.node) });
  }
  return { ...earlier, entries };
}

/** Where the value at a path stands, or else the nearest value above it. */
export function locate(root: ConfigNode, path: KeyPath): FileLocation {
  const [key, ...rest] = path;
  const child = key === undefined ? undefined : (childOf(root, key) ?? respelt(root, key));
  return child ? locate(child, rest) : root.location;
}

/** An issue names an option as its schema does, which need not be how it was written. */
function respelt(node: ConfigNode, key: string | number): ConfigNode | undefined {
  const isKey = (typed: string): boolean =>
    [typed, `${typed}s`].some((each) => foldName(each) === foldName(String(key)));
  return entriesOf(node).find(([typed]) => isKey(typed))?.[1].node;
}
