import { DbError, UnknownTenantError } from '@keel/db-errors';
import { checkTenantId, type DbTarget } from '@keel/postgres';
import type { OnModuleInit } from '@nestjs/common';
import {
  readPlacement,
  type Placement,
  type Servers,
  type ServerTarget,
} from '../directory/placement.js';
import { hasSameSafety, isSameTarget } from '../directory/tenant-directory.js';
import type { BaselineVersion } from '../migrations/baseline.js';
import {
  readFiles,
  readRequiredFiles,
  type MigrationFiles,
} from '../migrations/migration-source.js';
import type { CopyOptions, MoveOptions } from '../moves/copy/copy.options.js';
import type { TenantMover } from '../moves/tenant-mover.js';
import { adopt, type BaselineOptions } from './adopt.js';
import { createMover, type CopyingHost } from './copying.js';
import type { MigrationHost } from './each-schema.js';
import {
  migrateAll,
  migrateOne,
  type DryRunOptions,
  type MigrateAllOptions,
  type MigrationResult,
} from './migrate-all.js';
import { statusOfAll, statusOfOne, type MigrationStatus } from './migration-status.js';
import { offboard, type OffboardHost, type OffboardOptions } from './offboarding.js';
import { prepareTenant, readOnboardOptions, type OnboardOptions } from './onboarding.js';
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

export interface AdminHost extends MigrationHost, OffboardHost, CopyingHost {
  readonly servers: Servers | undefined;
  /** Whether `resolveTenant` may know a tenant that is not registered. */
  readonly hasResolver: boolean;
}

/** Onboards, migrates, moves and offboards tenants. With a `catalog`, every instance follows. */
export class TenantAdmin implements OnModuleInit {
  // Private at run time too, so that logging the admin cannot print a DSN.
  readonly #host: AdminHost;
  readonly #mover: TenantMover;

  constructor(host: AdminHost) {
    this.#host = host;
    this.#mover = createMover(host);
  }

  /** Called by Nest. A faulty folder of migrations stops the app now, not at the first sign-up. */
  async onModuleInit(): Promise<void> {
    await this.migrations();
  }

  /** Creates and migrates the schema, and only then registers the tenant. Safe to run again. */
  async onboard(
    id: string,
    target: DbTarget | ServerTarget,
    options: OnboardOptions = {},
  ): Promise<MigrationResult> {
    const placement = this.placementOf(id, target);
    const steps = readOnboardOptions(options);
    await this.#host.directory.refresh(id);
    // An empty schema must not take the place of one that resolveTenant has yet to be asked for.
    if (this.#host.hasResolver) {
      await this.assertKnown(id).catch((error: unknown) => {
        if (!(error instanceof UnknownTenantError)) throw error;
      });
    }
    this.assertNotElsewhere(id, placement.target);
    const result = await prepareTenant(this.#host, id, placement, steps);
    // Another call may have registered the same id first.
    this.assertNotElsewhere(id, placement.target);
    return result;
  }

  /**
   * Repoints a tenant to a schema that already holds its data, after checking and migrating that.
   * On failure the old target stays. It drops nothing. With `copyData` it first stops the tenant's
   * writes and copies its schema there, and the next call finishes or undoes one that was killed.
   * @example await admin.move('acme', { server: 'us', schema: 'acme' }, { copyData: true });
   */
  async move(
    id: string,
    target: DbTarget | ServerTarget,
    options: MoveOptions = {},
  ): Promise<void> {
    const placement = this.placementOf(id, target);
    if (await this.#mover.move(id, placement, options)) return;
    await this.#host.directory.refresh(id);
    await this.assertKnown(id);
    await this.#mover.assertLive(placement);
    const migrations = await this.migrations();
    await TenantSchema.use(this.#host, placement.target, async (schema) => {
      await schema.assertRestored(migrations.own.length > 0);
      await schema.migrate(migrations, []);
      await schema.admit(id, () => this.#host.directory.replace(id, placement));
    });
    if (!this.#host.tenants.get(id)) throw new UnknownTenantError(id);
  }

  /** Saves a tenant's schema, as it is at one moment, in a new file. The tenant goes on writing. */
  backup(id: string, file: string, options: CopyOptions = {}): Promise<void> {
    return this.#mover.backup(id, file, options);
  }

  /** Loads a tenant's backup into an empty target, and registers or repoints the tenant there. */
  async restore(
    id: string,
    file: string,
    target: DbTarget | ServerTarget,
    options: CopyOptions = {},
  ): Promise<void> {
    await this.#mover.restore(id, file, this.placementOf(id, target), options);
  }

  /** Unregisters a tenant and waits for its running work here. Its data stays unless `dropData`. */
  async offboard(id: string, options: OffboardOptions = {}): Promise<void> {
    checkTenantId(id);
    await offboard(this.#host, id, options, () => this.assertKnown(id));
  }

  /** Applies the files that a tenant's schema lacks, after creating the schema if need be. */
  async migrate(id: string): Promise<MigrationResult> {
    return migrateOne(this.#host, id, await this.targetOf(id));
  }

  /** Says what `migrateAll` would apply to each registered tenant, and changes nothing. */
  migrateAll(options: DryRunOptions): Promise<MigrationStatus[]>;
  /** Migrates every registered tenant. A tenant's failure is in its result, and stops no other. */
  migrateAll(options?: MigrateAllOptions): Promise<MigrationResult[]>;
  migrateAll(
    options: MigrateAllOptions | DryRunOptions = {},
  ): Promise<MigrationResult[] | MigrationStatus[]> {
    return migrateAll(this.#host, options);
  }

  /** Which files each registered tenant has and lacks. It changes nothing. */
  status(): Promise<MigrationStatus[]>;
  /** Which files one tenant has and lacks. */
  status(id: string): Promise<MigrationStatus>;
  async status(id?: string): Promise<MigrationStatus[] | MigrationStatus> {
    if (id === undefined) return statusOfAll(this.#host, {});
    return statusOfOne(this.#host, id, await this.targetOf(id));
  }

  /**
   * Adopts a schema that exists: records the files up to `version` as having run, and runs none.
   * @returns The files that this call recorded.
   * @example await admin.baseline('acme', '20250101120000');
   */
  async baseline(
    id: string,
    version: BaselineVersion,
    options: BaselineOptions = {},
  ): Promise<string[]> {
    const files = await readRequiredFiles(this.#host);
    return TenantSchema.use(this.#host, await this.targetOf(id), (schema) =>
      adopt(schema, files, version, options),
    );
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

  private async targetOf(id: string): Promise<DbTarget> {
    checkTenantId(id);
    return (await this.#host.tenants.resolve(id)).target;
  }

  /** @throws UnknownTenantError */
  private async assertKnown(id: string): Promise<void> {
    if (!this.#host.directory.faulty.has(id)) await this.#host.tenants.resolve(id);
  }

  private assertNotElsewhere(id: string, wanted: DbTarget): void {
    const known = this.#host.tenants.get(id);
    const isSame = known && isSameTarget(known, wanted) && hasSameSafety(known, wanted);
    if (isSame ?? !this.#host.directory.faulty.has(id)) return;
    throw new DbError(
      'tenant-exists',
      `The tenant ${JSON.stringify(id)} already has another target. Use move() to change it.`,
    );
  }

  private migrations(): Promise<MigrationFiles> {
    return readFiles(this.#host);
  }
}
