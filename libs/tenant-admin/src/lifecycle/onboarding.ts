import { BooleanOption, FunctionOption, Option, parseOptions } from '@keel/options';
import type { Placement, Servers } from '../directory/placement.js';
import type { TenantDirectory } from '../directory/tenant-directory.js';
import type { BaselineVersion } from '../migrations/baseline.js';
import { readFiles, readRequiredFiles } from '../migrations/migration-source.js';
import { adopt } from './adopt.js';
import { ensureDatabase } from './create-database.js';
import { succeeded, type MigrationResult } from './migrate-all.js';
import type { SchemaAccess } from './migration-track.js';
import type { Seed } from './seed.js';
import { TenantSchema } from './tenant-schema.js';

/** Options of `TenantAdmin.onboard`. */
export interface OnboardOptions {
  /** Creates the target's database if it does not exist. Default false. */
  createDatabase?: boolean;
  /** Adopts a schema that has had the files up to this version, as `baseline` does. Default: none. */
  baseline?: BaselineVersion;
  /** The same for the files of `migrations.shared` in its database. Default: none. */
  baselineShared?: BaselineVersion;
  /** Writes the tenant's first rows: once, as the tenant, and in one transaction. Default: none. */
  seed?: Seed;
}

class OnboardSchema {
  @BooleanOption()
  createDatabase: boolean = false;

  @Option()
  baseline?: BaselineVersion;

  @Option()
  baselineShared?: BaselineVersion;

  @FunctionOption()
  seed?: Seed;
}

interface OnboardHost extends SchemaAccess {
  readonly directory: TenantDirectory;
  readonly servers: Servers | undefined;
}

/** @throws ConfigError */
export function readOnboardOptions(options: OnboardOptions): OnboardOptions {
  return parseOptions('onboard', OnboardSchema, options);
}

/** Makes all that a tenant needs, and registers it last. Each step is safe to run again. */
export async function prepareTenant(
  host: OnboardHost,
  tenantId: string,
  placement: Placement,
  { createDatabase, baseline, baselineShared, seed }: OnboardOptions,
): Promise<MigrationResult> {
  const { target, stored } = placement;
  const files = await ((baseline ?? baselineShared) === undefined
    ? readFiles(host)
    : readRequiredFiles(host));
  if (createDatabase) {
    const server = 'server' in stored ? host.servers?.get(stored.server) : undefined;
    await ensureDatabase(host.databases, target, typeof server === 'object' ? server.dsn : server);
  }
  const applied: string[] = [];
  const appliedShared: string[] = [];
  await TenantSchema.use(host, target, async (schema) => {
    await (baseline === undefined ? schema.create() : adopt(schema, files, baseline));
    if (baselineShared !== undefined) await adopt(schema, files, baselineShared, { shared: true });
    await schema.migrateShared(files, appliedShared);
    await schema.track.migrate(files.own, applied, files.shared);
    await schema.distribute();
    await schema.admit(tenantId, () => host.directory.add(tenantId, placement), seed);
  });
  return { tenantId, ...succeeded(applied, appliedShared) };
}
