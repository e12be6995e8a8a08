// `npm run test:servers -- <bin folder>... [Jest's options]` runs the pool manager's core suites on each
// installation of PostgreSQL, over TLS with a private CA. The suites start the servers themselves.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

const SUITES = 'libs/dbpool-manager/test/core.spec';
const OUTPUT = '--outputFile=';

const args = process.argv.slice(2);
const folders = args.filter((each) => !each.startsWith('-'));
const outputFile = args.find((each) => each.startsWith(OUTPUT))?.slice(OUTPUT.length);
const options = args.filter((each) => each.startsWith('-') && !each.startsWith(OUTPUT));

if (folders.length === 0 || !folders.every((folder) => existsSync(join(folder, 'initdb')))) {
  console.error('Give one or more folders that hold initdb, such as /usr/lib/postgresql/15/bin.');
  process.exit(2);
}

const scratch = mkdtempSync(join(tmpdir(), 'keel-servers-'));
try {
  certify('-subj /CN=test-ca -keyout ca.key -out ca.pem');
  certify(
    '-subj /CN=db -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE ' +
      '-addext subjectAltName=DNS:localhost,IP:127.0.0.1 -keyout server.key -out server.crt',
  );
  const results = folders.map((folder) => runOn(resolve(folder)));
  if (outputFile) writeFileSync(outputFile, `[${results.join()}]`);
} finally {
  rmSync(scratch, { recursive: true });
}

/** @param {string} request */
function certify(request) {
  const common = 'req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1';
  execFileSync('openssl', `${common} ${request}`.split(' '), { cwd: scratch, stdio: 'pipe' });
}

/**
 * @param {string} folder
 * @returns {string} Jest's result, as JSON.
 */
function runOn(folder) {
  console.log(`\n-- ${execFileSync(join(folder, 'postgres'), ['--version']).toString().trim()}`);
  const result = join(scratch, 'result.json');
  writeFileSync(result, '{}');
  const env = {
    ...process.env,
    POSTGRES_BIN: folder,
    POSTGRES_TLS: scratch,
    PGSSLMODE: 'verify-full',
    NODE_EXTRA_CA_CERTS: join(scratch, 'ca.pem'),
  };
  const jest = [SUITES, ...options, '--json', OUTPUT + result];
  const { status } = spawnSync('npm', ['test', '--silent', '--', ...jest], {
    env,
    stdio: 'inherit',
  });
  if (status !== 0) process.exitCode = 1;
  return readFileSync(result, 'utf8');
}
