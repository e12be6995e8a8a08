// One PostgreSQL for the suites of hosted.system-spec.ts, and a door in front of it that takes only TLS.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { eventually } from '@keel/testing';
import pg from 'pg';
import { rows } from '../lifecycle/fixtures/rows.js';
import { startSystemPostgres } from '../lifecycle/fixtures/system-postgres.js';
import { privateCa } from '../support/certificates.js';
import { changed, failureOf, useManagers } from '../support/database.js';
import { tlsDoor } from '../support/front-doors.js';

export const boot = useManagers();
export const [authority, stranger] = [privateCa(), privateCa('DNS:another.test')];
export const root = mkdtempSync(join(tmpdir(), 'keel-hosted-'));
export let server, secure;

beforeAll(async () => {
  server = await startSystemPostgres('app');
  secure = await tlsDoor(server.dsn(), authority);
});
afterAll(async () => {
  await secure[Symbol.asyncDispose]();
  await server.stop();
  for (const each of [authority, stranger]) each.remove();
  rmSync(root, { recursive: true });
});

export const asAdmin = (sql) => rows(server.adminDsn(), sql);
export const withoutPassword = (dsn) => changed(dsn, { password: '' });
export const factory = (options) => ({
  poolFactory: (_dsn, defaults) => new pg.Pool({ ...defaults, ...options }),
});
export const ping = async (target, options = {}) =>
  (await boot({ tenants: { a: target }, ...options })).a.ping();
export const isEncrypted = async (db) =>
  (await db.one('SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()')).ssl;

export function migrations(sql) {
  const folder = mkdtempSync(join(root, 'migrations-'));
  writeFileSync(join(folder, '1.sql'), sql);
  return folder;
}

/** Aborts a long statement once it runs, and expects the server to have stopped it. */
export async function expectCancel(db) {
  const running = () => asAdmin("SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'");
  const abort = new AbortController();
  const sleeping = failureOf(db.query('SELECT pg_sleep(60)', [], { signal: abort.signal }));
  await eventually(async () => expect(await running()).toHaveLength(1));
  abort.abort();
  expect((await sleeping).name).toBe('AbortError');
  await eventually(async () => expect(await running()).toHaveLength(0));
}
