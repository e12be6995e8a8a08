import type { DbTarget } from '@keel/postgres';
import type { Placement } from '../directory/placement.js';
import { TenantDirectory, type FaultyTenant } from '../directory/tenant-directory.js';
import { CatalogConnection, type CatalogAccess } from './catalog-connection.js';
import { CatalogMirror, type MirrorHost } from './catalog-mirror.js';
import type { CatalogTable } from './catalog-table.js';
import type { CatalogSchema } from './catalog.options.js';

const FIRST_PAUSE = 100;
const LONGEST_PAUSE = 2_000;
const POLL_EVERY = 2_000;

export interface CatalogHost extends CatalogAccess, MirrorHost {
  /** Whether `resolveTenant` can answer for a tenant that the catalog lacks. */
  readonly hasResolver: boolean;
  warn(message: string): void;
}

/** The tenant map in PostgreSQL, mirrored in this process so that no request waits for it. */
export class TenantCatalog extends TenantDirectory {
  private readonly connection: CatalogConnection;
  private readonly mirror: CatalogMirror;
  /** The ids that the next reading will cover, however many callers ask before it starts. */
  private batch: { readonly ids: Set<string>; readonly read: Promise<void> } | undefined;
  /** Set from a failure until the whole table has been read again. */
  private outage: Error | undefined;
  private pause = FIRST_PAUSE;
  private timer: NodeJS.Timeout | undefined;
  private isRunning = false;
  private isDeaf = false;

  private constructor(
    private readonly host: CatalogHost,
    private readonly options: CatalogSchema,
  ) {
    super();
    this.mirror = new CatalogMirror(host, options.servers);
    this.connection = new CatalogConnection(host, options, {
      onConnect: (hears) => this.noteHearing(hears),
      onChange: (id) => void this.refresh(id).catch(reportedAsLoss),
      onLoss: (error) => this.noteOutage(error),
    });
  }

  /** Creates the catalog if need be, and reads it. Rejects if it cannot. Close it at shutdown. */
  static async start(host: CatalogHost, options: CatalogSchema): Promise<TenantCatalog> {
    const catalog = new TenantCatalog(host, options);
    await catalog.connection.run((table) => table.install());
    await catalog.refresh();
    catalog.isRunning = true;
    catalog.rereadIn(catalog.interval);
    host.tenants.lookUpFirst((id) => catalog.lookUp(id));
    return catalog;
  }

  get faulty(): ReadonlyMap<string, FaultyTenant> {
    return this.mirror.faulty;
  }

  refresh(id?: string): Promise<void> {
    if (id === undefined) return this.connection.run((table) => this.readAll(table));
    this.batch ??= this.startBatch();
    this.batch.ids.add(id);
    return this.batch.read;
  }

  add(id: string, { stored }: Placement): Promise<void> {
    return this.write(id, (table) => table.insert(id, stored));
  }

  replace(id: string, { stored }: Placement): Promise<void> {
    return this.write(id, async (table) => {
      // A tenant from the options or from resolveTenant gets its row by being moved.
      const needsRow = !this.mirror.has(id) && this.host.tenants.get(id) !== undefined;
      if (needsRow) await table.insert(id, stored);
      await table.update(id, stored);
    });
  }

  async remove(id: string): Promise<void> {
    await this.write(id, (table) => table.delete(id));
    void this.host.tenants.remove(id);
  }

  close(): Promise<void> {
    this.isRunning = false;
    clearTimeout(this.timer);
    return this.connection.close();
  }

  /** A tenant's first request can arrive before its notification. Reading its row registers it. */
  private async lookUp(id: string): Promise<DbTarget | undefined> {
    if (!this.outage) await this.refresh(id).catch(reportedAsLoss);
    // "Unknown" would be a guess now, unless resolveTenant can still answer.
    if (this.outage && !this.host.hasResolver) {
      throw this.connection.unavailable(this.outage);
    }
    const faulty = this.faulty.get(id);
    if (faulty) throw faulty.error;
    if (!this.mirror.has(id)) return undefined;
    const target = this.host.tenants.get(id);
    if (target) return target;
    // It was removed in this process alone, and an outage keeps its row from being read again.
    throw this.connection.unavailable(this.outage ?? new Error('its row has yet to be read'));
  }

  private startBatch(): NonNullable<TenantCatalog['batch']> {
    const ids = new Set<string>();
    const seal = (): void => {
      if (this.batch?.ids === ids) this.batch = undefined;
    };
    const read = this.connection.run(async (table) => {
      seal();
      await table.assertFormat();
      await this.read(table, [...ids]);
    });
    return { ids, read: read.finally(seal) };
  }

  private write(id: string, change: (table: CatalogTable) => Promise<void>): Promise<void> {
    return this.connection.run(async (table) => {
      await table.assertFormat();
      await change(table);
      await this.read(table, [id]);
    });
  }

  private async read(table: CatalogTable, ids: readonly string[] | undefined): Promise<void> {
    this.mirror.apply(await table.read(ids), ids);
  }

  private async readAll(table: CatalogTable): Promise<void> {
    await table.assertFormat();
    await this.read(table, undefined);
    if (this.outage) this.host.warn('The tenant catalog is back.');
    this.outage = undefined;
    this.pause = FIRST_PAUSE;
    this.rereadIn(this.interval);
  }

  private get interval(): number {
    return Math.min(this.options.refreshInterval, this.isDeaf ? POLL_EVERY : Infinity);
  }

  private noteHearing(hears: boolean): void {
    const isNews = !hears && !this.isDeaf && this.options.pooler !== 'transaction';
    this.isDeaf = !hears;
    if (!isNews) return;
    this.host.warn(
      `The tenant catalog hears no notifications, as LISTEN does not behind a transaction pooler. It is read ` +
        `every ${this.interval} ms instead. Point catalog.dsn at PostgreSQL, or set pooler: 'transaction'.`,
    );
  }

  private noteOutage(error: Error): void {
    if (this.isRunning && !this.outage) {
      const { message } = this.connection.unavailable(error);
      this.host.warn(`${message}. Known tenants keep working.`);
    }
    this.outage = error;
    // At random, so that the instances do not all return at once.
    this.rereadIn(this.pause * (0.5 + Math.random() / 2));
    this.pause = Math.min(2 * this.pause, LONGEST_PAUSE);
  }

  private rereadIn(delay: number): void {
    clearTimeout(this.timer);
    if (!this.isRunning) return;
    this.timer = setTimeout(() => void this.refresh().catch(reportedAsLoss), delay).unref();
  }
}

/** The connection has told `noteOutage`, which logs the failure and plans a new reading. */
function reportedAsLoss(): void {}
