import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { systemProgram } from '@keel/testing';

/** A private CA, and a certificate from it for the given names. */
export function privateCa(names = 'DNS:localhost,IP:127.0.0.1') {
  const folder = mkdtempSync(join(tmpdir(), 'keel-ca-'));
  const request = (rest: string) =>
    execFileSync(
      systemProgram('openssl'),
      `req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 ${rest}`.split(
        ' ',
      ),
      { cwd: folder, stdio: 'pipe' },
    );
  request('-subj /CN=test-ca -keyout ca.key -out ca.pem');
  request(
    `-subj /CN=db -CA ca.pem -CAkey ca.key -addext subjectAltName=${names} ` +
      '-addext basicConstraints=CA:FALSE -keyout db.key -out db.pem',
  );
  const read = (name: string) => readFileSync(join(folder, name), 'utf8');
  return {
    caFile: join(folder, 'ca.pem'),
    ca: read('ca.pem'),
    cert: read('db.pem'),
    key: read('db.key'),
    remove: () => rmSync(folder, { recursive: true }),
  };
}
