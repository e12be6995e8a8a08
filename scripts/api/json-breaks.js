// The parts of the public surface that are JSON: the package's entry points and the YAML's schema.
import { readFileSync } from 'node:fs';

export const SCHEMA_FILE = 'libs/config/schema.json';

/**
 * @typedef {object} Schema
 * @property {string} [$ref]
 * @property {Schema[]} [allOf]
 * @property {string | string[]} [type]
 * @property {unknown[]} [enum]
 * @property {string[]} [required]
 * @property {Record<string, Schema>} [properties]
 * @property {Record<string, Schema>} [patternProperties]
 * @property {Schema | boolean} [additionalProperties]
 * @property {Schema} [items]
 */

/**
 * @param {string} file
 * @returns {unknown}
 */
export function readJson(file) {
  return JSON.parse(readFileSync(file, 'utf8'));
}

/**
 * @param {unknown} manifest A package.json.
 * @returns {string[]} Each way in, such as `exports ./cors require`.
 */
export function entryPointsIn(manifest) {
  const { exports, typesVersions, bin } = /** @type {Record<string, unknown>} */ (manifest);
  /** @type {(value: unknown, path: string) => string[]} */
  const leaves = (value, path) => {
    if (value === undefined || value === null) return [];
    if (typeof value !== 'object' || Array.isArray(value)) return [path];
    return Object.entries(value).flatMap(([key, inner]) => leaves(inner, `${path} ${key}`));
  };
  return leaves({ exports, typesVersions, bin }, '').map((path) => path.trim());
}

/**
 * @param {string[]} released What `entryPointsIn` gave for a release.
 * @param {unknown} manifest
 * @returns {string[]}
 */
export function entryPointBreaks(released, manifest) {
  const now = entryPointsIn(manifest);
  return released
    .filter((path) => !now.some((each) => `${each} `.startsWith(`${path} `)))
    .map((path) => `package.json has lost "${path}".`);
}

/**
 * @param {Schema} root
 * @param {Schema} schema
 * @returns {Schema} With its references and `allOf` written out, one level deep.
 */
function flat(root, { $ref, allOf = [], ...own }) {
  const target = $ref
    ?.split('/')
    .slice(1)
    .reduce((parent, key) => /** @type {Record<string, Schema>} */ (parent)[key] ?? {}, root);
  return [...(target ? [target] : []), ...allOf].reduce(
    (merged, part) => ({ ...flat(root, part), ...merged }),
    own,
  );
}

/**
 * @param {Schema} releasedRoot
 * @param {Schema} root
 * @returns {string[]} How a YAML file that the released schema took can now be refused.
 */
export function schemaBreaks(releasedRoot, root) {
  /** @type {(was: Schema | boolean, is: Schema | boolean, path: string) => string[]} */
  const compare = (was, is, path) => {
    if (was === false || is === true) return [];
    if (is === false) return [`${path} is gone.`];
    const old = was === true ? {} : flat(releasedRoot, was);
    const now = flat(root, is);
    /** @type {(key: 'type' | 'enum') => string[]} */
    const narrowed = (key) =>
      [old[key] ?? 'every value']
        .flat()
        .filter((each) => now[key] && ![now[key]].flat().includes(each))
        .map((each) => `${path} no longer takes ${JSON.stringify(each)}.`);
    /** @type {(key: 'properties' | 'patternProperties') => string[]} */
    const children = (key) =>
      Object.entries(old[key] ?? {}).flatMap(([name, child]) =>
        compare(child, now[key]?.[name] ?? false, `${path}.${name}`),
      );
    const ofMaps = () => [
      ...(now.required ?? [])
        .filter((name) => !old.required?.includes(name))
        .map((name) => `${path}.${name} is now required.`),
      ...children('properties'),
      ...children('patternProperties'),
      ...compare(old.additionalProperties ?? true, now.additionalProperties ?? true, `${path}.*`),
    ];
    return [
      ...narrowed('type'),
      ...narrowed('enum'),
      // Where no map could stand, no rule for one can refuse anything.
      ...([old.type ?? 'object'].flat().includes('object') ? ofMaps() : []),
      ...compare(old.items ?? true, now.items ?? true, `${path}[]`),
    ];
  };
  return compare(releasedRoot, root, 'yaml');
}
