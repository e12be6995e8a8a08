// The time and the peak memory of migrateAll, for a number of tenants.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { startEmbeddedPostgres } from 'nest-keel/dbpool-manager/embedded';
import { Workbench } from './harness/workbench.js';

const MOST_TENANTS = 10_000;

const tenants = Number(process.argv[2]);
if (!Number.isInteger(tenants) || tenants < 1 || tenants > MOST_TENANTS) {
  console.error(`Give a number of tenants from 1 to ${MOST_TENANTS}, such as 200.`);
  process.exit(2);
}

const { folder } = await Workbench.open();
const migrations = join(folder, 'migrations');
await mkdir(migrations);
const postgres = await startEmbeddedPostgres();
try {
  const subject = spawn(process.execPath, [join(folder, 'bench/subjects/migrate-all.js')], {
    env: { KEEL_DSN: postgres.dsn, KEEL_TENANTS: String(tenants), KEEL_FOLDER: migrations },
    stdio: 'inherit',
  });
  const [code] = (await once(subject, 'exit')) as [number | null];
  process.exitCode = code ?? 1;
} finally {
  await postgres.stop();
}
