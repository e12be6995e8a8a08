// Holds today's public surface against the frozen one of each release.
import { readdirSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import ts from 'typescript';
import { entryPoints } from './declarations.js';
import { exportBreaks } from './export-breaks.js';
import { entryPointBreaks, readJson, SCHEMA_FILE, schemaBreaks } from './json-breaks.js';

/** @import { Schema } from './json-breaks.js' */

const FIXTURES = 'test/released/fixtures';

const releases = readdirSync(FIXTURES, { withFileTypes: true })
  .filter((entry) => entry.isDirectory())
  .map(({ name }) => ({ name, folder: resolve(FIXTURES, name, 'api') }));

/**
 * @param {string} folder
 * @returns {string[]}
 */
function declarationsIn(folder) {
  return readdirSync(folder)
    .filter((name) => name.endsWith('.d.ts'))
    .map((name) => join(folder, name));
}

/** @returns {string[]} The files that `breaksOfReleases` needs in its program. */
export function releasedDeclarations() {
  return releases.flatMap(({ folder }) => declarationsIn(folder));
}

/**
 * @param {ts.Program} program
 * @param {string} file
 * @returns {string[]}
 */
function entryBreaks(program, file) {
  const alias = basename(file, '.d.ts').replaceAll('.', '/');
  const source = entryPoints.get(alias);
  if (source === undefined) return [`${alias} is gone.`];
  // A name that does not resolve is `any`, and would agree with everything.
  const errors = program
    .getSemanticDiagnostics(program.getSourceFile(file))
    .map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, ' '));
  if (errors.length > 0) return errors.map((error) => `${file} does not compile: ${error}`);
  return exportBreaks(program, file, source).map((problem) => `${alias}: ${problem}`);
}

/**
 * @param {ts.Program} program
 * @returns {string[]} What would break a program that was written against a release.
 */
export function breaksOfReleases(program) {
  return releases.flatMap(({ name, folder }) =>
    [
      ...declarationsIn(folder).flatMap((file) => entryBreaks(program, file)),
      ...entryPointBreaks(
        /** @type {string[]} */ (readJson(join(folder, 'entry-points.json'))),
        readJson('package.json'),
      ),
      ...schemaBreaks(
        /** @type {Schema} */ (readJson(join(folder, 'schema.json'))),
        /** @type {Schema} */ (readJson(SCHEMA_FILE)),
      ),
    ].map((problem) => `Breaks release ${name}: ${problem}`),
  );
}
