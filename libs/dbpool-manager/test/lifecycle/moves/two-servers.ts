import { resolve } from 'node:path';
import { TestProcess } from '@keel/testing';
import type { CopyProgress, DbPoolManagerOptions } from 'nest-keel/dbpool-manager';
import { useAdmins } from '../fixtures/admins.js';
import { useFolders } from '../fixtures/migration-folders.js';
import { rows } from '../fixtures/rows.js';
import {
  startSystemPostgres,
  systemBin,
  type SystemPostgres,
} from '../fixtures/system-postgres.js';

const MOVER = resolve('libs/dbpool-manager/test/lifecycle/fixtures/mover.ts');

export const NOTES = 'CREATE TABLE notes (id serial PRIMARY KEY, body text);';
export const TOOLS = { toolsDir: systemBin() };
export const COPY = { ...TOOLS, copyData: true };
export const MOVING = { code: 'tenant-moving', status: 503 };

export const servers = {} as Record<'eu' | 'us', SystemPostgres>;

/** Two servers that differ in their role, and in how they print values. */
export function startTwoServers() {
  beforeAll(async () => {
    [servers.eu, servers.us] = await Promise.all([
      startSystemPostgres('app_eu', ['timezone=Europe/Paris', 'datestyle=German']),
      startSystemPostgres('app_us', ['intervalstyle=iso_8601', 'bytea_output=escape']),
    ]);
    for (const { role, adminDsn } of Object.values(servers)) {
      await rows(adminDsn(), `CREATE DATABASE ${role} OWNER ${role}`);
    }
  });
  afterAll(() => Promise.all(Object.values(servers).map((server) => server.stop())));
}

// Far cheaper than a new database.
const EMPTY = `DO $$ DECLARE name text; BEGIN
    PERFORM pg_terminate_backend(pid, 5000) FROM pg_stat_activity
      WHERE datname = current_database() AND pid <> pg_backend_pid() AND backend_type = 'client backend';
    FOR name IN SELECT nspname FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema)' LOOP
      EXECUTE format('DROP SCHEMA %I CASCADE', name);
    END LOOP;
    PERFORM lo_unlink(oid) FROM pg_largeobject_metadata;
    CREATE SCHEMA public AUTHORIZATION pg_database_owner; GRANT USAGE ON SCHEMA public TO PUBLIC;
  END $$`;

async function emptyDatabase(server: SystemPostgres) {
  const [dsn, adminDsn] = [server.dsn(server.role), server.adminDsn(server.role)];
  await rows(adminDsn, EMPTY);
  const asAdmin = (sql: string) => rows(adminDsn, sql);
  const schemas = async () =>
    (
      await asAdmin(
        "SELECT nspname FROM pg_namespace WHERE nspname !~ '^(pg_|information|keel_catalog|public)' ORDER BY 1",
      )
    ).map(({ nspname }) => nspname);
  return { dsn, adminDsn, asAdmin, asOwner: (sql: string) => rows(dsn, sql), schemas };
}

/** Gives each test an empty database on each server, and an app with the tenant `a` on the first. */
export function useWorlds() {
  const startApp = useAdmins();
  const folderOf = useFolders();
  return async (sql = NOTES, more: DbPoolManagerOptions = {}, setUp = '') => {
    const [eu, us] = await Promise.all([emptyDatabase(servers.eu), emptyDatabase(servers.us)]);
    if (setUp) await eu.asOwner(setUp);
    const migrations = await folderOf({ '1.sql': sql });
    const catalog = { dsn: eu.dsn, servers: { eu: eu.dsn, us: us.dsn } };
    const options = { catalog, migrations, ...more };
    const start = (others: DbPoolManagerOptions = {}) => startApp({ ...options, ...others });
    const app = await start();
    await app.admin.onboard('a', { dsn: eu.dsn, schema: 'a' });
    const add = (body: string) => app.a.query('INSERT INTO notes (body) VALUES ($1)', [body]);
    const bodies = async () =>
      (await app.a.many('TABLE notes ORDER BY id')).map(({ body }) => body);
    const there = { dsn: us.dsn, schema: 'a' };
    return { ...app, eu, us, there, options, migrations, start, add, bodies, folderOf };
  };
}

/** An `onProgress` that does something the first time that a step starts. */
export function at(wanted: CopyProgress['step'], work: () => Promise<unknown>) {
  let done: Promise<unknown> | undefined;
  return {
    onProgress: ({ step }: CopyProgress) => (step === wanted ? (done ??= work()) : undefined),
    /** The move only logs the work's failure, so a test awaits this too. */
    result: () => done ?? Promise.reject(new Error(`The step ${wanted} never came.`)),
  };
}

/** Starts calls in another process, and resolves once each has halted at its step. */
export async function haltedCalls(
  options: DbPoolManagerOptions,
  method: 'move' | 'restore',
  calls: readonly (readonly [haltAt: string, ...args: unknown[]])[],
  onNext: (haltAt: string) => unknown = () => undefined,
) {
  const callOptions = method === 'move' ? COPY : TOOLS;
  const JOB = JSON.stringify({ options, method, calls, callOptions });
  const mover = TestProcess.typescript(MOVER, [], { env: { JOB } });
  try {
    for (const [step] of calls) {
      onNext(step);
      await mover.printed(new RegExp(`halted at ${step}\\.`));
    }
  } catch (error) {
    await mover.stop();
    throw error;
  }
  return mover;
}
