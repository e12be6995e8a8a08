import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { rows } from '../lifecycle/fixtures/rows.js';
import { startSystemPostgres } from '../lifecycle/fixtures/system-postgres.js';

/** For `npm run test:servers`: a server like the embedded one, which takes nothing but TLS. */
export async function startTlsPostgres(folder: string) {
  const [key, certificate] = await Promise.all(
    ['server.key', 'server.crt'].map((name) => readFile(join(folder, name), 'utf8')),
  );
  const server = await startSystemPostgres('app', [], { key: key!, certificate: certificate! });
  await rows(
    server.adminDsn(),
    "ALTER ROLE app CREATEDB CREATEROLE PASSWORD 'not-a-secret'; ALTER DATABASE postgres OWNER TO postgres",
  );
  await rows(server.adminDsn(), 'CREATE DATABASE app OWNER app');
  const dsn = Object.assign(new URL(server.dsn('app')), { password: 'not-a-secret' });
  return {
    dsn: dsn.href,
    adminDsn: server.adminDsn('app'),
    port: Number(dsn.port),
    stop: server.stop,
  };
}
