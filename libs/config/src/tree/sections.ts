import { didYouMean, mapHint } from '@keel/options';
import type { Problems } from '../problems.js';
import {
  entriesOf,
  isEmpty,
  merge,
  type ConfigNode,
  type KeyPath,
  type MapEntry,
  type MapNode,
} from './config-node.js';
import { readSettings } from './settings.js';

export const OVERRIDES = 'config-overrides';

/** The sections whose names no setting may take. */
export const RESERVED_SECTIONS: readonly string[] = [
  'middleware-definitions',
  'service-definitions',
  'router-definitions',
  'external-service-definitions',
  'deployments',
];

/** The sections besides `configs`. They keep their names in the result. */
const NAMED_SECTIONS = [...RESERVED_SECTIONS, 'middlewares', 'router-overrides'];

const OTHER_NAMES: ReadonlyMap<string, string> = new Map([
  ['services', 'service-definitions'],
  ['middleware', 'middlewares'],
]);

/** For editors, and as a place for anchors. */
const IGNORED = /^(\$schema$|x-)/;

/** Checks a document's sections, and nests its settings so that files can be merged. */
export function readSections(document: ConfigNode, problems: Problems): MapNode {
  const { location } = document;
  if (document.kind !== 'map' && !isEmpty(document)) {
    const message = 'The file must be a map of sections, such as "configs:".';
    problems.add([], location, { code: 'invalid', message });
  }
  const entries = new Map<string, MapEntry>();
  for (const [typed, entry] of entriesOf(document)) {
    if (IGNORED.test(typed)) continue;
    const name = OTHER_NAMES.get(typed) ?? typed;
    const node = readSection(name, entry, problems);
    if (!node) continue;
    const earlier = entries.get(name)?.node;
    if (earlier && name === 'middlewares') {
      const message = 'This list is given twice, in two spellings.';
      problems.add([typed], entry.keyLocation, { code: 'duplicate', message, hint: 'Keep one.' });
    }
    entries.set(name, { ...entry, node: merge(earlier, node) });
  }
  return { kind: 'map', entries, location };
}

function readSection(
  name: string,
  { node, keyLocation }: MapEntry,
  problems: Problems,
): ConfigNode | undefined {
  if (name === 'configs') return readSettings(node, [name], problems);
  if (!NAMED_SECTIONS.includes(name)) {
    const hint =
      didYouMean(name, ['configs', ...NAMED_SECTIONS]) ?? 'Your own settings go under "configs:".';
    problems.add([name], keyLocation, { code: 'unknown', message: 'This is not a section.', hint });
  } else if (name === 'middlewares') {
    if (!isEmpty(node)) return node;
  } else if (node.kind === 'map') {
    return name === 'deployments' ? nestOverrides(node, [name], problems) : node;
  } else if (!isEmpty(node)) {
    problems.add([name], node.location, {
      code: 'invalid',
      message: 'This must be a map of names.',
      hint: mapHint(outlineOf(node)),
    });
  }
  return undefined;
}

function outlineOf(node: ConfigNode): unknown {
  if (node.kind === 'scalar') return node.value;
  if (node.kind === 'list') return node.items.map(outlineOf);
  return Object.fromEntries(entriesOf(node).map(([key, entry]) => [key, outlineOf(entry.node)]));
}

/** Whether a path is that of a deployment's or a server's overrides. */
export function isOverrides(path: KeyPath): boolean {
  const isOfServer = path.length === 5 && path[2] === 'servers';
  return (
    path[0] === 'deployments' && path.at(-1) === OVERRIDES && (path.length === 3 || isOfServer)
  );
}

function nestOverrides(node: ConfigNode, path: KeyPath, problems: Problems): ConfigNode {
  if (isOverrides(path)) return readSettings(node, path, problems);
  if (node.kind !== 'map') return node;
  const entries = entriesOf(node).map(([key, entry]): [string, MapEntry] => [
    key,
    { ...entry, node: nestOverrides(entry.node, [...path, key], problems) },
  ]);
  return { ...node, entries: new Map(entries) };
}
