import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort, TestProcess } from '@keel/testing';
import { startEmbeddedPostgres, type EmbeddedPostgres } from 'nest-keel/dbpool-manager/embedded';
import pg from 'pg';

export interface Holdings {
  readonly heap: number;
  readonly sockets: number;
}

/** The demo in a process of its own, on a PostgreSQL that the soak can stop. */
export class System {
  /** The end of the output of each process that ended unasked, or with an error code. */
  readonly crashes: string[] = [];
  adminKey = '';
  /** Goes up when the app begins to stop and again when it is back, so it is odd in between. */
  epoch = 1;
  private app: TestProcess | undefined;
  private readonly secret = randomBytes(32).toString('hex');

  private constructor(
    readonly port: number,
    private readonly dataDir: string,
    private postgres: EmbeddedPostgres,
  ) {}

  static async create(): Promise<System> {
    const dataDir = await mkdtemp(join(tmpdir(), 'keel-soak-'));
    const postgres = await startEmbeddedPostgres({ dataDir });
    return new System(await freePort(), dataDir, postgres);
  }

  get dsn(): string {
    return this.postgres.dsn;
  }

  async startApp(): Promise<void> {
    const app = TestProcess.typescript('apps/demo/src/main.ts', [], {
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
      env: {
        NODE_OPTIONS: '--expose-gc --import ./bench/soak/probe.js',
        DATABASE_URL: this.postgres.dsn,
        JWT_SECRET: this.secret,
        HOST: '127.0.0.1',
        PORT: String(this.port),
        WEB_PORT: '0',
        RATE_LIMIT: '100000000',
      },
    });
    this.app = app;
    void app.exited.then((code) => {
      if (code !== 0 || this.app === app)
        this.crashes.push(`exit ${code}: ${app.output.slice(-2000)}`);
    });
    [, this.adminKey = ''] = await app.printed(/key=(\S+)\n/);
    this.epoch++;
  }

  async stopApp(): Promise<void> {
    const { app } = this;
    this.app = undefined;
    this.epoch++;
    await app?.stop('SIGTERM');
  }

  async restartPostgres(): Promise<void> {
    await this.postgres.stop();
    this.postgres = await startEmbeddedPostgres({
      dataDir: this.dataDir,
      port: this.postgres.port,
    });
  }

  /** Asks the database itself, past the app. */
  async sql<Row extends pg.QueryResultRow>(text: string): Promise<Row[]> {
    const client = new pg.Client(this.postgres.adminDsn);
    await client.connect();
    try {
      return (await client.query<Row>(text)).rows;
    } finally {
      await client.end();
    }
  }

  async holdings(): Promise<Holdings> {
    const child = this.app?.child;
    if (!child?.connected) throw new Error(`The demo is not running.\n${this.crashes.join('\n')}`);
    child.send('measure');
    const [holdings] = (await once(child, 'message', { signal: AbortSignal.timeout(30_000) })) as [
      Holdings,
    ];
    return holdings;
  }

  async dispose(): Promise<void> {
    await this.stopApp();
    await this.postgres.stop();
    await rm(this.dataDir, { recursive: true });
  }
}
