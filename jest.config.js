import { fileURLToPath } from 'node:url';
import { aliases } from './scripts/aliases.js';

/** @type {import('jest').Config} */
export default {
  roots: ['apps', 'libs', 'test'],
  testRegex: String.raw`\.(e2e-)?spec\.ts$`,
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': '@swc/jest' },
  moduleNameMapper: {
    ...Object.fromEntries([...aliases].map(([alias, file]) => [`^${alias}$`, fileURLToPath(file)])),
    // Fastify's middleware plugin requires the ESM-only version 9, which Jest cannot load before
    // Node 24.9. Version 8 has the same API.
    '^path-to-regexp$': '<rootDir>/node_modules/path-to-regexp',
    '^(\\.{1,2}/.*)\\.js$': ['$1.ts', '$1.js'],
  },
  testTimeout: 60_000,
  maxWorkers: 2,
  // Jest cannot free ES modules, so a worker grows with every file that it runs.
  workerIdleMemoryLimit: '1500MB',
  // Node takes longer than the default half second to free that heap, after the last handle has
  // closed. A worker that a leak keeps alive is still reported.
  workerGracefulExitTimeout: 10_000,
};
