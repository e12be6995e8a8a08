import base from './jest.config.js';

/**
 * The suite that needs a Citus cluster, which CITUS_URL names.
 * @type {import('jest').Config}
 */
export default { ...base, testRegex: String.raw`\.citus-spec\.ts$`, testTimeout: 600_000 };
