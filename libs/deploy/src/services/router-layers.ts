import type { PlacedReference } from '@keel/middleware';
import { foldName, type IssueCollector } from '@keel/options';
import type { Placed } from '../yaml/sections.js';
import type { MiddlewareLists, RouterDefinition, RouterSettings } from '../yaml/service.schema.js';
import type { SourcePositions } from '../yaml/source-positions.js';
import { unknownName } from '../yaml/unknown-name.js';

/** Middleware of the code that a list in YAML has taken away. */
export interface Replacement {
  /** `service.method`, or undefined for the whole service. */
  readonly owner: string | undefined;
  readonly references: readonly unknown[];
  readonly issues: IssueCollector;
}

/** The `router-overrides` that a router names, and then the router itself. The later wins. */
export function layersOf(
  router: Placed<RouterDefinition> | undefined,
  overrides: ReadonlyMap<string, Placed<RouterSettings>>,
): Placed<RouterSettings>[] {
  if (!router) return [];
  const named = router.definition.overrides.flatMap((name, index) => {
    const here = router.issues.at('overrides').at(index);
    if (!overrides.has(name))
      here.add(unknownName(name, 'in "router-overrides"', overrides.keys()));
    return overrides.get(name) ?? [];
  });
  return [...named, router];
}

/** The value of the last layer that has one. */
export function lastOf<T, Key extends keyof T>(
  layers: readonly Placed<T>[],
  key: Key,
): T[Key] | undefined {
  return layers.findLast(({ definition }) => definition[key] !== undefined)?.definition[key];
}

/** The last `middlewares` takes the place of the code's, and every `add-middlewares` follows it. */
export function layerMiddleware(
  code: readonly unknown[],
  layers: readonly Placed<MiddlewareLists>[],
  positions: SourcePositions,
): { references: unknown[]; replaced: Omit<Replacement, 'owner'>[] } {
  const listed = (
    { definition, issues }: Placed<MiddlewareLists>,
    key: keyof MiddlewareLists,
  ): PlacedReference[] => positions.placeAll(definition[key] ?? [], issues.at(key));
  const added = layers.flatMap((layer) => listed(layer, 'add-middlewares'));
  const replacing = layers.findLast(({ definition }) => definition.middlewares !== undefined);
  if (!replacing) return { references: [...code, ...added], replaced: [] };

  const references = [...listed(replacing, 'middlewares'), ...added];
  const names = references.map(({ written }) => nameIn(written));
  const lost = code.filter((each) => !names.includes(nameIn(each)));
  const issues = replacing.issues.at('middlewares');
  return { references, replaced: lost.length > 0 ? [{ references: lost, issues }] : [] };
}

/** The same name with other parameters is a change that somebody meant. */
function nameIn(reference: unknown): unknown {
  const text = (Object(reference) as { type?: unknown }).type ?? reference;
  return typeof text === 'string' ? foldName(text.trim().replace(/\s.*/s, '')) : reference;
}
