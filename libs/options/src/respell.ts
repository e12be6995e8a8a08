import type { IssueCollector } from './issue-collector.js';
import { foldName } from './suggest.js';

/**
 * A block of YAML under the keys of a schema. A key may be in any letter case, with or without
 * separators, and the key of a list may be in the singular.
 */
export function respell(
  keys: readonly string[],
  block: Record<string, unknown>,
  issues: IssueCollector,
): Record<string, unknown> {
  const known = new Map(keys.map((key) => [foldName(key), key]));
  const respelt = new Map<string, unknown>();
  for (const [typed, entry] of Object.entries(block)) {
    const mayBeList = typeof entry === 'string' || Array.isArray(entry);
    const plural = mayBeList ? known.get(`${foldName(typed)}s`) : undefined;
    const key = known.get(foldName(typed)) ?? plural ?? typed;
    if (respelt.has(key)) {
      const message = 'This option is set twice, in two spellings.';
      issues.at(typed).add({ code: 'duplicate', message, hint: 'Keep one.' });
    }
    respelt.set(key, entry);
  }
  return Object.fromEntries(respelt);
}
