import { randomBytes } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { freePort, systemProgram, TestProcess } from '@keel/testing';
import pg from 'pg';
import type { Setup } from './app/setup.js';

export const PATHS_APP = new URL('app/main.ts', import.meta.url);

/** The rows of one path in one tenant's schema that were meant for the same tenant. */
export interface MarkCount {
  readonly owner: string;
  readonly meant: string;
  readonly path: string;
  readonly count: number;
}

/** The app of the paths in a process of its own, with its Redis and its tenants' schemas. */
export class PathsSystem {
  /** The end of the output of each process that ended unasked. */
  readonly crashes: string[] = [];
  private app: TestProcess | undefined;

  private constructor(
    readonly setup: Setup,
    private readonly redis: TestProcess,
  ) {}

  static async create(dsn: string, tenantCount: number): Promise<PathsSystem> {
    const tenants = Array.from({ length: tenantCount }, (_, index) => `t${index}`);
    const schemas = tenants.map(
      (id) => `CREATE SCHEMA paths_${id};
        CREATE TABLE paths_${id}.me AS SELECT '${id}' AS id;
        CREATE TABLE paths_${id}.marks (path text, meant text);`,
    );
    await query(dsn, schemas.join(''));
    const [front, back, messages, port] = await Promise.all([
      freePort(),
      freePort(),
      freePort(),
      freePort(),
    ]);
    const redis = new TestProcess(systemProgram('redis-server'), [
      '--bind',
      '127.0.0.1',
      '--port',
      String(port),
      '--save',
      '',
    ]);
    await redis.printed(/Ready to accept connections/);
    const ports = { front, back, messages, redis: port };
    return new PathsSystem({ dsn, tenants, ports, secret: randomBytes(32).toString('hex') }, redis);
  }

  /** @param file A program that runs the app, in place of the app's own. */
  async startApp(file: URL = PATHS_APP, env: NodeJS.ProcessEnv = {}): Promise<void> {
    const SETUP = JSON.stringify(this.setup);
    const app = (this.app = TestProcess.typescript(fileURLToPath(file), [], {
      env: { ...env, SETUP },
    }));
    void app.exited.then((code) => {
      if (this.app === app) this.crashes.push(`exit ${code}: ${app.output.slice(-2000)}`);
    });
    await app.printed(/The paths are open/);
  }

  /** With no warning, so that the next process finds jobs that this one has left. */
  async stopApp(): Promise<void> {
    const { app } = this;
    this.app = undefined;
    await app?.stop();
  }

  /** Asks the database itself, past the app, and empties the tables. */
  takeMarks(): Promise<MarkCount[]> {
    const { dsn, tenants } = this.setup;
    const taken = tenants.map((id) => `${id} AS (DELETE FROM paths_${id}.marks RETURNING *)`);
    const counted = tenants.map(
      (id) =>
        `SELECT '${id}' AS owner, meant, path, count(*)::int AS count FROM ${id} GROUP BY meant, path`,
    );
    return query(dsn, `WITH ${taken.join(', ')} ${counted.join(' UNION ALL ')}`);
  }

  async dispose(): Promise<void> {
    await this.stopApp();
    await this.redis.stop();
  }
}

async function query<Row extends pg.QueryResultRow>(dsn: string, text: string): Promise<Row[]> {
  const client = new pg.Client(dsn);
  await client.connect();
  try {
    return (await client.query<Row>(text)).rows;
  } finally {
    await client.end();
  }
}
