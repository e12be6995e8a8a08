import { DbError, DbUnavailableError } from '@keel/db-errors';
import { AS_TEXT, parseDsn, reasonOf, type DbEndpoint, type Pools } from '@keel/postgres';
import type { Client } from 'pg';
import { CatalogTable, CHANNEL } from './catalog-table.js';
import { canHear } from './hearing.js';

const GOODBYE_PATIENCE = 1_000;

export interface CatalogAccess {
  readonly pools: Pick<Pools, 'newClient'>;
  readonly queryTimeout: number;
}

export interface CatalogListener {
  onConnect(hearsChanges: boolean): void;
  onChange(id: string): void;
  /** Notifications are missed from now until the next job. */
  onLoss(error: Error): void;
}

/**
 * The one connection that listens to, reads and writes the catalog. Its jobs run one after
 * another, so an older reading never overwrites a newer one. It connects again for the next job.
 */
export class CatalogConnection {
  private client: Client | undefined;
  private lastJob: Promise<unknown> = Promise.resolve();
  private isClosed = false;

  constructor(
    private readonly access: CatalogAccess,
    private readonly endpoint: DbEndpoint,
    private readonly listener: CatalogListener,
  ) {}

  run(job: (table: CatalogTable) => Promise<void>): Promise<void> {
    const running = this.lastJob.then(() => this.attempt(job));
    this.lastJob = running.catch(() => undefined);
    return running;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await this.disconnect();
  }

  unavailable(cause: Error): DbUnavailableError {
    const message = `The tenant catalog on ${parseDsn(this.endpoint).place} failed: ${reasonOf(cause)}`;
    return new DbUnavailableError('unreachable', message, { cause });
  }

  private async attempt(job: (table: CatalogTable) => Promise<void>): Promise<void> {
    this.assertOpen();
    try {
      await job(new CatalogTable(this.client ?? (await this.connect())));
    } catch (error) {
      this.lose(error as Error);
      throw error instanceof DbError || this.isClosed ? error : this.unavailable(error as Error);
    }
  }

  private assertOpen(): void {
    if (this.isClosed) throw new DbUnavailableError('shutting-down', 'The catalog is closed.');
  }

  private async connect(): Promise<Client> {
    const client = this.newClient();
    client.on('error', (error) => {
      if (this.client === client) this.lose(error);
    });
    client.on('notification', ({ channel, payload }) => {
      if (payload && channel === CHANNEL) this.listener.onChange(payload);
    });
    await client.connect();
    this.client = client;
    this.assertOpen();
    const hears =
      this.endpoint.pooler !== 'transaction' && (await canHear(client, () => this.newClient()));
    if (hears) await client.query(`LISTEN ${CHANNEL}`);
    this.listener.onConnect(hears);
    // Listening alone should not keep a script, or an app that failed to start, alive.
    (client as Client & { unref(): void }).unref();
    return client;
  }

  /** The timeout is what notices a peer that has vanished. */
  private newClient(): Client {
    const { pools, queryTimeout } = this.access;
    return pools.newClient(this.endpoint, { types: AS_TEXT, query_timeout: queryTimeout });
  }

  private lose(error: Error): void {
    void this.disconnect();
    if (!this.isClosed) this.listener.onLoss(error);
  }

  private async disconnect(): Promise<void> {
    const { client } = this;
    this.client = undefined;
    if (!client) return;
    const timer = setTimeout(() => client.connection.stream.destroy(), GOODBYE_PATIENCE);
    await client.end();
    clearTimeout(timer);
  }
}
