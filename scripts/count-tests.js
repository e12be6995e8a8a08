// Adds up Jest's JSON results. A suite that could not load, or a run with no result, is a failure.
import { readFileSync } from 'node:fs';

/**
 * @typedef {object} Result
 * @property {number} [numPassedTests]
 * @property {number} [numFailedTests]
 * @property {number} [numRuntimeErrorTestSuites]
 */

let passed = 0;
let failed = 0;
for (const file of process.argv.slice(2)) {
  /** @type {unknown} */
  const json = JSON.parse(readFileSync(file, 'utf8') || '{}');
  // test-versions.js writes a list.
  for (const result of [/** @type {Result | Result[]} */ (json)].flat()) {
    passed += result.numPassedTests ?? 0;
    failed += (result.numFailedTests ?? 1) + (result.numRuntimeErrorTestSuites ?? 0);
  }
}
console.log(`${passed} passed, ${failed} failed`);
