// Started by bench/migrate-all.ts, in a process that holds nothing but the app.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { NestFactory } from '@nestjs/core';
import { DbPoolManagerModule, TenantAdmin } from 'nest-keel/dbpool-manager';
import { rootModule } from './nest-app.js';

const TABLES = 10;
const MIB = 1024 * 1024;

const FIRST_FILE = [
  `CREATE TYPE "public"."state" AS ENUM ('open', 'closed');`,
  ...Array.from(
    { length: TABLES },
    (_, at) => `CREATE TABLE "public"."t${at}" (id serial PRIMARY KEY, state "public"."state",
      parent integer REFERENCES "public"."t${Math.max(0, at - 1)}");`,
  ),
].join('\n');
const SECOND_FILE = 'ALTER TABLE t0 ADD due date; CREATE INDEX ON t0 (due);';

const { KEEL_DSN: dsn = '', KEEL_TENANTS: count = '', KEEL_FOLDER: dir = '' } = process.env;
const ids = Array.from({ length: Number(count) }, (_, at) => `tenant_${at}`);

await writeFile(join(dir, '1_tables.sql'), FIRST_FILE);
const pools = DbPoolManagerModule.forRoot({
  strict: true,
  migrations: { dir, sourceSchema: 'public' },
  tenants: Object.fromEntries(ids.map((id) => [id, { dsn, schema: id }])),
});
const app = await NestFactory.createApplicationContext(rootModule({ imports: [pools] }), {
  logger: ['warn', 'error'],
});

async function measure(step: string, expected: string): Promise<void> {
  const since = performance.now();
  const results = await app.get(TenantAdmin).migrateAll();
  const seconds = (performance.now() - since) / 1000;
  const wrong = results.find(({ status }) => status !== expected);
  if (wrong) throw new Error(`${wrong.tenantId} is ${wrong.status}.`, { cause: wrong.error });
  const peak = (process.resourceUsage().maxRSS * 1024) / MIB;
  console.log(
    `${step.padEnd(26)}${seconds.toFixed(2).padStart(8)} s${peak.toFixed(0).padStart(6)} MiB at most so far`,
  );
}

try {
  console.log(`${count} tenants, ${(process.memoryUsage.rss() / MIB).toFixed(0)} MiB at the start`);
  await measure(`New schemas of ${TABLES} tables`, 'migrated');
  await writeFile(join(dir, '2_column.sql'), SECOND_FILE);
  await measure('A column and an index', 'migrated');
  await measure('Nothing to apply', 'current');
} finally {
  await app.close();
}
