import { eventually, RecordingLogger } from '@keel/testing';
import type { ModuleMetadata } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  DbPoolManager,
  DbPoolManagerModule,
  TenantDb,
  type DbPoolManagerOptions,
  type Db,
} from 'nest-keel/dbpool-manager';
import { startEmbeddedPostgres, type EmbeddedPostgres } from 'nest-keel/dbpool-manager/embedded';
import pg from 'pg';
import { startTlsPostgres } from './tls-postgres.js';

export const NOTES = `
  CREATE SCHEMA a; CREATE TABLE a.notes (body text PRIMARY KEY);
  CREATE SCHEMA b; CREATE TABLE b.notes (body text PRIMARY KEY);
  CREATE TABLE public.notes (body text PRIMARY KEY);`;

/** The advisory lock that `blocking()` holds, and a statement that waits for it. */
const LOCK = 42;
export const BLOCKED = `SELECT pg_advisory_xact_lock_shared(${LOCK})`;

let shared: EmbeddedPostgres | undefined;

/** Makes the suites of a spec file take turns on one server, each with a fresh database. */
export function shareOnePostgres() {
  const { POSTGRES_TLS } = process.env;
  const start = () => (POSTGRES_TLS ? startTlsPostgres(POSTGRES_TLS) : startEmbeddedPostgres());
  beforeAll(async () => (shared = await start()));
  afterAll(() => shared?.stop());
}

async function connect(connectionString: string) {
  const client = new pg.Client({ connectionString, application_name: 'test' });
  await client.connect();
  return client;
}

async function renewDatabase({ adminDsn }: EmbeddedPostgres) {
  const client = await connect(changed(adminDsn, { pathname: 'postgres' }));
  await client.query('DROP DATABASE app WITH (FORCE)');
  await client.query('CREATE DATABASE app OWNER app STRATEGY file_copy');
  await client.end();
}

/** A PostgreSQL server for one suite, with plain pg clients to set it up and to look inside. */
export function usePostgres(setup = '') {
  let server: EmbeddedPostgres;
  let owner: pg.Client;
  let admin: pg.Client;
  beforeAll(async () => {
    server = shared ?? (await startEmbeddedPostgres());
    [owner, admin] = await Promise.all([connect(server.dsn), connect(server.adminDsn)]);
    await owner.query(setup);
  });
  afterAll(async () => {
    await Promise.all([owner.end(), admin.end()]);
    await (shared ? renewDatabase(server) : server.stop());
  });
  const asAdmin = async (sql: string, values?: unknown[]) => (await admin.query(sql, values)).rows;
  const backends = (condition = 'true') =>
    asAdmin(`SELECT pid, state FROM pg_stat_activity
      WHERE backend_type = 'client backend' AND application_name <> 'test' AND ${condition}`);
  return {
    get dsn() {
      return server.dsn;
    },
    get adminDsn() {
      return server.adminDsn;
    },
    get name() {
      return `127.0.0.1:${server.port}`;
    },
    /** The tenants `a` and `b`, each in the schema of its name. */
    tenants: (dsn = server.dsn) => ({ a: { dsn, schema: 'a' }, b: { dsn, schema: 'b' } }),
    asOwner: async (sql: string, values?: unknown[]) => (await owner.query(sql, values)).rows,
    asAdmin,
    backends,
    notes: async (schema: string) =>
      (await asAdmin(`SELECT body FROM ${schema}.notes ORDER BY body`)).map(({ body }) => body),
    /** Makes `BLOCKED` wait until the returned function is called. */
    blocking: async () => {
      await admin.query(`SELECT pg_advisory_lock(${LOCK})`);
      return () => admin.query('SELECT pg_advisory_unlock_all()');
    },
    untilBlocked: (count: number) =>
      eventually(async () => expect(await backends("wait_event = 'advisory'")).toHaveLength(count)),
  };
}

/** Starts apps without HTTP, and closes them after each test. */
export function useManagers() {
  const modules: { close(): Promise<void> }[] = [];
  afterEach(() => Promise.all(modules.splice(0).map((module) => module.close())));
  return async (options: DbPoolManagerOptions, metadata: ModuleMetadata = {}) => {
    const logger = new RecordingLogger();
    const imports = [DbPoolManagerModule.forRoot(options), ...(metadata.imports ?? [])];
    const module = await Test.createTestingModule({ ...metadata, imports })
      .setLogger(logger)
      .compile();
    modules.push(await module.init());
    const manager = module.get(DbPoolManager);
    const [a, b] = [manager.getTenantPool('a'), manager.getTenantPool('b')];
    return { module, manager, logger, a, b, db: module.get(TenantDb) };
  };
}

/** A DSN with some parts of its URL replaced. */
export function changed(dsn: string, parts: Partial<URL>) {
  return Object.assign(new URL(dsn), parts).href;
}

/** What a promise rejects with. */
export function failureOf(promise: Promise<unknown>): Promise<any> {
  return promise.then(
    () => Promise.reject(new Error('Expected a rejection.')),
    (error: unknown) => error,
  );
}

/** Waits until every connection is idle or closed and nobody waits. */
export function untilAtRest(manager: DbPoolManager) {
  return eventually(() => {
    for (const { open, idle, waiting } of Object.values(manager.stats().servers)) {
      expect({ busy: open - idle, waiting }).toEqual({ busy: 0, waiting: 0 });
    }
  });
}

export const pidOf = async (db: Db) => (await db.one('SELECT pg_backend_pid() AS pid')).pid;
export const schemaOf = async (db: Db) => (await db.one('SELECT current_schema() AS name')).name;
