// `npm run test:versions -- [set] [Jest's arguments]` runs the libraries' suites on one set of
// version-sets.js, or on all. `--outputFile` gets a list of Jest's results, one for each set.
//
// A set is a copy of the sources in .cache/versions, beside a node_modules of its own, so that Jest
// and child processes alike find it by Node's own rules. installed-versions.spec.ts checks that.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath, URL } from 'node:url';
import { parseArgs } from 'node:util';
import {
  locked,
  lockWithoutNest,
  NEST_ITSELF,
  packagesIn,
  scripts,
  versionSets,
} from './version-sets.js';

/** @typedef {import('./version-sets.js').Versions} Versions */

const COPIED = ['libs', 'docs', 'scripts', '.swcrc', 'jest.config.js', 'tsconfig.json'];
const REPORTED = /^(@nestjs\/.+|express|fastify|pg)$/;

const root = new URL('..', import.meta.url);
const nodeFlags = (scripts.test ?? '').split(' ').filter((word) => word.startsWith('--'));
const args = process.argv.slice(2);
const chosen = /^\d+-[a-z]+$/.test(args[0] ?? '') ? args.shift() : undefined;
const outputFile = takeOutputFile();

if (chosen !== undefined && !versionSets.has(chosen)) {
  console.error(`There is no set "${chosen}". Use one of: ${[...versionSets.keys()].join(', ')}.`);
  process.exit(2);
}

/** @type {unknown[]} */
const results = [];
const outcomes = [];
for (const [name, versions] of versionSets) {
  if (chosen !== undefined && name !== chosen) continue;
  const start = Date.now();
  const outcome = runSet(name, versions);
  outcomes.push(`${name}: ${outcome} (${Math.round((Date.now() - start) / 1000)} s)`);
}
console.log(outcomes.join('\n'));
if (outputFile) writeFileSync(outputFile, JSON.stringify(results));

/**
 * @param {string} name
 * @param {Versions} versions
 * @returns {string} The outcome, in words.
 */
function runSet(name, versions) {
  console.log(`\n-- ${name}`);
  const folder = new URL(`.cache/versions/${name}/`, root);
  mkdirSync(folder, { recursive: true });
  const manifest = { private: true, type: 'module', dependencies: versions };
  writeFileSync(new URL('package.json', folder), JSON.stringify(manifest, null, 2));
  writeFileSync(new URL('package-lock.json', folder), JSON.stringify(lockWithoutNest));
  if (!npm('install --package-lock-only', folder)) {
    return notRun('not resolved. Does a companion need its major in scripts/version-sets.js?');
  }

  const found = Object.entries(packagesIn(folder))
    .map(([path, { version }]) => ({ name: path.replace(/^.*node_modules\//, ''), version }))
    .filter((each) => REPORTED.test(each.name));
  console.log(found.map((each) => `${each.name}@${each.version}`).join(' '));
  const isAsLocked = found
    .filter((each) => NEST_ITSELF.test(each.name) || each.name === 'pg')
    .every((each) => locked[`node_modules/${each.name}`]?.version === each.version);
  if (isAsLocked && chosen === undefined) {
    return 'left to npm test, since the lock file has these versions';
  }

  if (!npm('install --prefer-offline', folder)) return notRun('not installed');
  for (const path of COPIED) {
    rmSync(new URL(path, folder), { recursive: true, force: true });
    cpSync(new URL(path, root), new URL(path, folder), { recursive: true });
  }
  const result = new URL('result.json', folder);
  writeFileSync(result, '{}');
  const jest = [
    ...nodeFlags,
    fileURLToPath(new URL('node_modules/jest/bin/jest.js', root)),
    ...args,
    ...(outputFile ? [`--outputFile=${fileURLToPath(result)}`] : []),
    '--roots=libs',
  ];
  const { status } = spawnSync(process.execPath, jest, { cwd: folder, stdio: 'inherit' });
  results.push(JSON.parse(readFileSync(result, 'utf8')));
  if (status === 0) return 'passed';
  process.exitCode = 1;
  return 'failed';
}

/**
 * @param {string} outcome
 * @returns {string}
 */
function notRun(outcome) {
  // count-tests.js takes an empty result as a failure.
  results.push({});
  process.exitCode = 1;
  return outcome;
}

/**
 * @param {string} command
 * @param {URL} folder
 * @returns {boolean} Whether it worked.
 */
function npm(command, folder) {
  // No peer is installed, so that rxjs, graphql and their like stay the repository's one copy.
  const flags = '--legacy-peer-deps --ignore-scripts --no-audit --no-fund --loglevel=error';
  const { status } = spawnSync(`npm ${command} ${flags}`, {
    cwd: folder,
    shell: true,
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  return status === 0;
}

/** @returns {string | undefined} Jest's `--outputFile`, which is taken out of the arguments. */
function takeOutputFile() {
  const options = /** @type {const} */ ({ outputFile: { type: 'string' } });
  const { tokens } = parseArgs({ args, options, strict: false, tokens: true });
  for (const token of tokens) {
    if (token.kind !== 'option' || token.name !== 'outputFile' || !token.value) continue;
    args.splice(token.index, token.inlineValue ? 1 : 2);
    return resolve(token.value);
  }
  return undefined;
}
