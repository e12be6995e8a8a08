import { DbError, UnknownTenantError } from '@keel/db-errors';
import { BooleanOption, DurationOption, parseOptions, type Duration } from '@keel/options';
import { checkTenantId, type CallerContext, type DbTarget } from '@keel/postgres';
import { withDeadline } from '@keel/promises';
import type { OnModuleInit } from '@nestjs/common';
import { readPlacement, type Placement, type ServerTarget } from '../directory/placement.js';
import { isSameTarget } from '../directory/tenant-directory.js';
import { readMigrations } from '../migrations/migration-folder.js';
import type { Migration } from '../migrations/migration.js';
import { assertSoleUser, type SchemaUsers } from './drop-guard.js';
import {
  migrateAll,
  migrateTarget,
  succeeded,
  type MigrateAllOptions,
  type MigrationHost,
  type MigrationResult,
} from './migrate-all.js';
import { TenantSchema } from './tenant-schema.js';

/** Where a tenant is, with no password. */
export interface TenantSummary {
  /** The tenant's id. */
  readonly id: string;
  /** `host:port`, as in `stats()` and `health()`. */
  readonly server: string;
  /** The name of the database on that server. */
  readonly database: string;
  /** Undefined if the tenant uses its role's own search path. */
  readonly schema: string | undefined;
}

/** Options of `TenantAdmin.offboard`. */
export interface OffboardOptions {
  /** Drops the tenant's schema with all that is in it, if nobody else uses it. Default false. */
  dropData?: boolean;
  /** How long to wait for its running work, and then for its tables' locks. Default 30 seconds. */
  timeout?: Duration;
}

class OffboardSchema {
  @BooleanOption()
  dropData: boolean = false;

  @DurationOption({ min: 1 })
  timeout: number = 30_000;
}

export interface AdminHost extends MigrationHost, SchemaUsers {
  readonly context: Pick<CallerContext, 'current'>;
  /** The DSNs of `catalog.servers`, by name. */
  readonly servers: ReadonlyMap<string, string> | undefined;
  /** Whether `resolveTenant` may know a tenant that is not registered. */
  readonly hasResolver: boolean;
}

/** Onboards, migrates, moves and offboards tenants. With a `catalog`, every instance follows. */
export class TenantAdmin implements OnModuleInit {
  // Private at run time too, so that logging the admin cannot print a DSN.
  readonly #host: AdminHost;

  constructor(host: AdminHost) {
    this.#host = host;
  }

  /** Called by Nest. A faulty folder of migrations stops the app now, not at the first sign-up. */
  async onModuleInit(): Promise<void> {
    await this.migrations();
  }

  /** Creates and migrates the schema, and only then registers the tenant. Safe to run again. */
  async onboard(id: string, target: DbTarget | ServerTarget): Promise<MigrationResult> {
    const placement = this.placementOf(id, target);
    await this.#host.directory.refresh(id);
    // An empty schema must not take the place of one that resolveTenant has yet to be asked for.
    if (this.#host.hasResolver) {
      await this.assertKnown(id).catch((error: unknown) => {
        if (!(error instanceof UnknownTenantError)) throw error;
      });
    }
    this.assertNotElsewhere(id, placement.target);
    const migrations = await this.migrations();
    const applied: string[] = [];
    await TenantSchema.use(this.#host, placement.target, async (schema) => {
      await schema.create();
      await schema.migrate(migrations, applied);
      await schema.admit(id, () => this.#host.directory.add(id, placement));
    });
    // Another call may have registered the same id first.
    this.assertNotElsewhere(id, placement.target);
    return { tenantId: id, ...succeeded(applied) };
  }

  /**
   * Repoints a tenant to a schema that already holds its data, after checking and migrating that.
   * On failure the old target stays. It copies nothing and drops nothing.
   */
  async move(id: string, target: DbTarget | ServerTarget): Promise<void> {
    const placement = this.placementOf(id, target);
    await this.#host.directory.refresh(id);
    await this.assertKnown(id);
    const migrations = await this.migrations();
    await TenantSchema.use(this.#host, placement.target, async (schema) => {
      await schema.assertRestored(migrations.length > 0);
      await schema.migrate(migrations, []);
      await schema.admit(id, () => this.#host.directory.replace(id, placement));
    });
    if (!this.#host.tenants.get(id)) throw new UnknownTenantError(id);
  }

  /** Unregisters a tenant and waits for its running work here. Its data stays unless `dropData`. */
  async offboard(id: string, options: OffboardOptions = {}): Promise<void> {
    checkTenantId(id);
    const { dropData, timeout } = parseOptions('offboard', OffboardSchema, options);
    const host = this.#host;
    const { tenant, scope } = host.context.current;
    if (tenant === id && scope?.state === 'open') {
      const message = 'offboard() would wait for the transaction that it is in. Call it outside.';
      throw new DbError('invalid-argument', message);
    }
    await this.#host.directory.refresh(dropData ? undefined : id);
    await this.assertKnown(id);
    if (!dropData) return this.unregister(id, timeout);
    const { target } = await host.tenants.resolve(id);
    assertSoleUser(host, id, target);
    await TenantSchema.use(host, target, async (schema) => {
      // While the server is down, the tenant stays registered, so that the call can be repeated.
      await schema.assertDroppable(id);
      await this.unregister(id, timeout);
      await schema.drop(id, timeout, async () => {
        await this.#host.directory.refresh();
        assertSoleUser(host, undefined, target);
      });
    });
  }

  /** Applies the files that a tenant's schema lacks, after creating the schema if need be. */
  async migrate(id: string): Promise<MigrationResult> {
    checkTenantId(id);
    const { target } = await this.#host.tenants.resolve(id);
    const outcome = await migrateTarget(
      this.#host,
      { target, ids: [id] },
      await this.requiredMigrations(),
    );
    if (outcome.error) throw outcome.error;
    return { tenantId: id, ...outcome };
  }

  /** Migrates every registered tenant. A tenant's failure is in its result, and stops no other. */
  async migrateAll(options: MigrateAllOptions = {}): Promise<MigrationResult[]> {
    const migrations = await this.requiredMigrations();
    await this.#host.directory.refresh();
    return migrateAll(this.#host, migrations, options);
  }

  /** The registered tenants by id, without those that only `resolveTenant` knows. */
  list(): TenantSummary[] {
    const { tenants } = this.#host;
    const registered = new Set(tenants.ids());
    return [...tenants.bindings()]
      .filter(([id]) => registered.has(id))
      .map(([id, { dsn, target }]) => {
        return { id, server: dsn.server, database: dsn.database, schema: target.schema };
      })
      .sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  private placementOf(id: string, target: unknown): Placement {
    checkTenantId(id);
    return readPlacement(id, target, this.#host.servers);
  }

  /** @throws UnknownTenantError */
  private async assertKnown(id: string): Promise<void> {
    if (!this.#host.directory.faulty.has(id)) await this.#host.tenants.resolve(id);
  }

  private assertNotElsewhere(id: string, wanted: DbTarget): void {
    const known = this.#host.tenants.get(id);
    if (known ? isSameTarget(known, wanted) : !this.#host.directory.faulty.has(id)) return;
    throw new DbError(
      'tenant-exists',
      `The tenant ${JSON.stringify(id)} already has another target. Use move() to change it.`,
    );
  }

  private async unregister(id: string, timeout: number): Promise<void> {
    await this.#host.directory.remove(id);
    const message =
      `The tenant ${JSON.stringify(id)} is unregistered, but its work was still running after ` +
      `${timeout} ms. Nothing was dropped. To try again, onboard it first.`;
    const drained = this.#host.tenants.drained(id);
    await withDeadline(drained, timeout, () => new DbError('drain-timeout', message));
  }

  private async migrations(): Promise<Migration[]> {
    const folder = this.#host.migrationsFolder;
    return folder === undefined ? [] : readMigrations(folder);
  }

  private async requiredMigrations(): Promise<Migration[]> {
    const migrations = await this.migrations();
    if (migrations.length > 0) return migrations;
    const message =
      'There is nothing to apply. Set the migrations option to a folder of .sql files.';
    throw new DbError('no-migrations', message);
  }
}
