import { foldName, type IssueCollector } from '@keel/options';
import type { MiddlewareConfig } from '../middleware.interface.js';

type Entries = readonly (readonly [key: string, value: unknown])[];

/** Other names for options, by the option that they stand for. */
export type Aliases = Readonly<Record<string, readonly string[]>>;

/**
 * One config from its layers, the later winning. Its keys are listed in camel case, and any other
 * spelling reads the same value.
 */
export function mergeConfig(
  layers: readonly Entries[],
  aliases: Aliases,
  issues: IssueCollector,
): MiddlewareConfig {
  const merged = new Map<string, readonly [string, unknown]>();
  for (const layer of layers) {
    const typedKeys = new Map<string, string>();
    for (const [typed, value] of layer) {
      const key = optionOf(typed, aliases);
      const twin = typedKeys.get(foldName(key));
      if (twin !== undefined) {
        const message = `This is the same option as "${twin}".`;
        issues.at(typed).add({ code: 'duplicate', message, hint: 'Keep one of them.' });
      }
      typedKeys.set(foldName(key), typed);
      merged.set(foldName(key), [key, value]);
    }
  }
  return new Proxy(Object.fromEntries(merged.values()), {
    get: (config, key): unknown =>
      Reflect.get(config, typeof key === 'string' ? (merged.get(foldName(key))?.[0] ?? key) : key),
  });
}

/** The key under which a layer has an option, as it was written. */
export function typedKeyOf(option: string, layer: Entries, aliases: Aliases): string | undefined {
  const isOption = (typed: string): boolean =>
    typed === option || foldName(optionOf(typed, aliases)) === foldName(option);
  return layer.find(([typed]) => isOption(typed))?.[0];
}

function optionOf(typed: string, aliases: Aliases): string {
  const found = Object.entries(aliases).find(([option, names]) =>
    [option, ...names].some((name) => foldName(name) === foldName(typed)),
  );
  return found?.[0] ?? camelCase(typed);
}

/** A key with a capital at its start is data, such as `X-Frame-Options`, and stays as it is. */
function camelCase(key: string): string {
  if (/^[A-Z]/.test(key)) return key;
  return key.replace(/(?<=[a-z\d])[-_]([a-z\d])/gi, (_match, first: string) => first.toUpperCase());
}
