import { isDeepStrictEqual } from 'node:util';
import { INJECTOR_KEYS, isTrigger } from './class-metadata.js';
import { KEYS, metadataList } from './metadata-keys.js';

const ENHANCERS: readonly unknown[] = [KEYS.guards, KEYS.interceptors, KEYS.pipes, KEYS.filters];

/** What says where a route is and what it answers with, as opposed to who may use it. */
const SHAPE: readonly unknown[] = [
  ...INJECTOR_KEYS,
  ...[KEYS.host, KEYS.httpCode, KEYS.method, KEYS.path, KEYS.redirect, KEYS.render],
  ...[KEYS.sse, KEYS.version],
];

const DESCRIPTIVE = /^(swagger\/|design:)/;

export function guardsOn(target: object): unknown[] {
  return metadataList(KEYS.guards, target);
}

/** Metadata that a class or a handler has got, and did not have with that value. */
export interface AddedMetadata {
  readonly key: string;
  readonly isReplacement: boolean;
}

/**
 * Adds the enhancers of one class or handler to those of another, with the metadata that a guard may
 * read. Where both have a value, `source` wins.
 */
export function addEnhancers(
  source: object,
  target: object,
  except: readonly unknown[],
): AddedMetadata[] {
  const keys = (Reflect.getMetadataKeys(source) as unknown[]).filter(
    (key) =>
      ![...SHAPE, ...except].includes(key) && !isTrigger(key) && !DESCRIPTIVE.test(String(key)),
  );
  return keys.flatMap((key) => {
    const [earlier, value] = [target, source].map((each): unknown =>
      Reflect.getMetadata(key, each),
    );
    if (ENHANCERS.includes(key)) {
      Reflect.defineMetadata(key, [...new Set([earlier ?? [], value].flat())], target);
      return [];
    }
    Reflect.defineMetadata(key, value, target);
    if (isDeepStrictEqual(earlier, value)) return [];
    return { key: String(key), isReplacement: earlier !== undefined };
  });
}
