// The ends of the peer ranges in package.json, as sets of packages to install.
import { readFileSync } from 'node:fs';
import { URL } from 'node:url';

/** @typedef {Record<string, string>} Versions A version or a range for each package. */

/**
 * @typedef {Record<'scripts' | 'dependencies' | 'devDependencies' | 'peerDependencies', Versions>} Manifest
 */

/**
 * @typedef {object} LockEntry
 * @property {string} version
 * @property {Versions} [peerDependencies]
 * @property {Record<string, object>} [peerDependenciesMeta]
 */

/** The packages that Nest releases together, under one version. */
export const NEST_ITSELF = /^@nestjs\/(common|core|microservices|platform-.+|testing|websockets)$/;

/**
 * For a Nest older than the lock file's: the major of each companion that does not share Nest's.
 * @type {Record<string, Versions>}
 */
const COMPANION_MAJORS = {
  11: {
    '@nestjs/apollo': '13',
    '@nestjs/cache-manager': '3',
    '@nestjs/config': '4',
    '@nestjs/event-emitter': '3',
    '@nestjs/graphql': '13',
    '@nestjs/schedule': '6',
  },
};

/**
 * Releases that do not install as a set, and the next that does. 12.0.0 has no platform-fastify,
 * microservices or websockets, and its core asks for Nest 11 as its peer.
 * @type {Versions}
 */
const NEXT_WHOLE_RELEASE = { '12.0.0': '12.0.1' };

/** No suite loads these. */
const TOOLS = ['@nestjs/cli', '@nestjs/schematics'];

const root = new URL('..', import.meta.url);
const manifest = /** @type {Manifest} */ (readJson(new URL('package.json', root)));
const { dependencies, devDependencies, peerDependencies } = manifest;
export const { scripts } = manifest;
export const locked = packagesIn(root);

/** What a set's lock file starts from: Nest is found afresh, and the rest stays where it can. */
export const lockWithoutNest = {
  lockfileVersion: 3,
  packages: Object.fromEntries(
    Object.entries(locked).filter(([path]) => !path.includes('@nestjs/')),
  ),
};

/** Two for each major of Nest, named as `11-oldest` and `11-newest`. The very oldest has pg's too. */
export const versionSets = new Map(
  oldestOfEachMajor('@nestjs/core').flatMap((oldest, index) => {
    const major = majorOf(oldest);
    const [pg = ''] = oldestOfEachMajor('pg');
    return [
      [
        `${major}-oldest`,
        setOf(major, NEXT_WHOLE_RELEASE[oldest] ?? oldest, index === 0 ? { pg } : {}),
      ],
      [`${major}-newest`, setOf(major, `^${oldest}`, {})],
    ];
  }),
);

/**
 * What a folder's lock file has, by path.
 * @param {URL} folder
 * @returns {Record<string, LockEntry>}
 */
export function packagesIn(folder) {
  const lock = readJson(new URL('package-lock.json', folder));
  return /** @type {{ packages: Record<string, LockEntry> }} */ (lock).packages;
}

/**
 * Only what differs from the repository's own node_modules, which Node finds further up.
 * @param {string} major
 * @param {string} nest
 * @param {Versions} others
 * @returns {Versions}
 */
function setOf(major, nest, others) {
  const isLockedMajor = major === majorOf(lockedVersion('@nestjs/core'));
  const names = Object.keys(devDependencies).filter((name) => !TOOLS.includes(name));
  const set = { ...others };
  for (const name of names.filter((each) => each.startsWith('@nestjs/'))) {
    if (NEST_ITSELF.test(name)) set[name] = nest;
    else if (isLockedMajor) set[name] = lockedVersion(name);
    else set[name] = COMPANION_MAJORS[major]?.[name] ?? major;
  }
  // Left further up, a package would load the copy of its peer that is there.
  for (;;) {
    const name = names.find((each) => !(each in set) && peersOf(each).some((peer) => peer in set));
    if (name === undefined) break;
    set[name] = lockedVersion(name);
  }
  // Or else the libraries would get the older copies that an old Nest brings.
  for (const name of Object.keys(dependencies)) set[name] ??= lockedVersion(name);
  return set;
}

/**
 * @param {string} name
 * @returns {string[]}
 */
function oldestOfEachMajor(name) {
  const range = peerDependencies[name] ?? '';
  return range.split('||').map((part) => {
    const version = /^\^(\d+\.\d+\.\d+)$/.exec(part.trim())?.[1];
    if (version) return version;
    throw new Error(`The peer range of ${name}, "${range}", is not of the form ^1.2.3 || ^2.0.0.`);
  });
}

/**
 * @param {string} name
 * @returns {string[]}
 */
function peersOf(name) {
  const entry = locked[`node_modules/${name}`];
  return Object.keys({ ...entry?.peerDependencies, ...entry?.peerDependenciesMeta });
}

/**
 * @param {string} name
 * @returns {string}
 */
function lockedVersion(name) {
  const entry = locked[`node_modules/${name}`];
  if (!entry) throw new Error(`package-lock.json has no ${name}. Run npm install.`);
  return entry.version;
}

/**
 * @param {string} version
 * @returns {string}
 */
function majorOf(version) {
  return version.slice(0, version.indexOf('.'));
}

/**
 * @param {URL} file
 * @returns {unknown}
 */
function readJson(file) {
  return JSON.parse(readFileSync(file, 'utf8'));
}
