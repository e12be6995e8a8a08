import { FunctionOption, IntegerOption, parseOptions } from '@keel/options';
import type { DbTarget, TenantRegistry } from '@keel/postgres';
import type { TenantDirectory } from '../directory/tenant-directory.js';
import type { Migration } from '../migrations/migration.js';
import { TenantSchema, type SchemaAccess } from './tenant-schema.js';

/** What migrating did to one tenant's schema. */
export interface MigrationResult {
  readonly tenantId: string;
  /** `current` means that nothing was left to apply. */
  readonly status: 'migrated' | 'current' | 'failed';
  /** The files that this call applied, before the failure if there was one. */
  readonly applied: readonly string[];
  /** Why it failed. */
  readonly error?: Error;
}

/** Options of `TenantAdmin.migrateAll`. */
export interface MigrateAllOptions {
  /** How many schemas to migrate at once. Default 4. */
  concurrency?: number | string;
  /** Called as each tenant finishes. Its errors are logged. Default: none. */
  onProgress?: (result: MigrationResult, progress: { done: number; total: number }) => unknown;
}

class MigrateAllSchema {
  @IntegerOption({ min: 1 })
  concurrency: number = 4;

  @FunctionOption()
  onProgress?: MigrateAllOptions['onProgress'];
}

export interface MigrationHost extends SchemaAccess {
  readonly tenants: TenantRegistry;
  readonly directory: TenantDirectory;
  logError(message: string, error: unknown): void;
}

type Outcome = Omit<MigrationResult, 'tenantId'>;

interface Group {
  readonly target: DbTarget;
  readonly ids: string[];
}

/** Migrates each registered tenant's schema once, and gives the results in the registry's order. */
export async function migrateAll(
  host: MigrationHost,
  migrations: readonly Migration[],
  options: MigrateAllOptions,
): Promise<MigrationResult[]> {
  const { concurrency, onProgress } = parseOptions('migrateAll', MigrateAllSchema, options);
  const faulty = new Map(host.directory.faulty);
  const ids = [...new Set([...host.tenants.ids(), ...faulty.keys()])];
  const groups = groupBySchema(host.tenants, new Set(ids.filter((id) => !faulty.has(id))));
  const results = new Map<string, MigrationResult>();
  const report = async (result: MigrationResult): Promise<void> => {
    results.set(result.tenantId, result);
    try {
      await onProgress?.(result, { done: results.size, total: ids.length });
    } catch (error) {
      host.logError('The onProgress callback of migrateAll failed.', error);
    }
  };
  for (const [tenantId, { error }] of faulty) {
    await report({ tenantId, status: 'failed', applied: [], error });
  }
  const queue = groups.values();
  const work = async (): Promise<void> => {
    for (const group of queue) {
      const outcome = await migrateTarget(host, group, migrations);
      for (const tenantId of group.ids) await report({ tenantId, ...outcome });
    }
  };
  await Promise.all(Array.from({ length: Math.min(concurrency, groups.size) }, work));
  return ids.flatMap((id) => results.get(id) ?? []);
}

/** Creates the schema if need be, and migrates it. It never rejects. */
export async function migrateTarget(
  access: SchemaAccess,
  { target, ids }: Group,
  migrations: readonly Migration[],
): Promise<Outcome> {
  const applied: string[] = [];
  try {
    await TenantSchema.use(access, target, async (schema) => {
      await schema.create();
      await schema.migrate(migrations, applied);
      await schema.enrol(ids);
    });
    return succeeded(applied);
  } catch (error) {
    return { status: 'failed', applied, error: error as Error };
  }
}

export function succeeded(applied: readonly string[]): Outcome {
  return { status: applied.length > 0 ? 'migrated' : 'current', applied };
}

function groupBySchema(tenants: TenantRegistry, ids: ReadonlySet<string>): Map<string, Group> {
  const groups = new Map<string, Group>();
  for (const [id, { target, dsn }] of tenants.bindings()) {
    if (!ids.has(id)) continue;
    // With no schema named, the role decides which one it is.
    const key = target.schema === undefined ? dsn.key : `${dsn.place}\0${target.schema}`;
    const group = groups.get(key) ?? { target, ids: [] };
    group.ids.push(id);
    groups.set(key, group);
  }
  return groups;
}
