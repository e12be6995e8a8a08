// What named middleware needs of recovery. It is no entry point of the package.
export { overridePolicy } from './recovery.schema.js';
