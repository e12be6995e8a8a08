import { BooleanOption, parseOptions } from '@keel/options';
import type { DbTarget } from '@keel/postgres';
import { readRequiredFiles, type MigrationFiles } from '../migrations/migration-source.js';
import {
  eachSchema,
  EachSchemaSchema,
  oncePerDatabase,
  type EachSchemaOptions,
  type MigrationHost,
  type SchemaTask,
} from './each-schema.js';
import { statusOfAll, type MigrationStatus } from './migration-status.js';
import type { SchemaAccess } from './migration-track.js';
import { TenantSchema } from './tenant-schema.js';

/** What migrating did to one tenant's schema. */
export interface MigrationResult {
  readonly tenantId: string;
  /** `current` means that nothing was left to apply. */
  readonly status: 'migrated' | 'current' | 'failed';
  /** The files that this call applied, before the failure if there was one. */
  readonly applied: readonly string[];
  /** The files of `migrations.shared` that this call applied to the tenant's database, if any. */
  readonly appliedShared?: readonly string[];
  /** Why it failed. */
  readonly error?: Error;
}

/** Options of `TenantAdmin.migrateAll`. */
export interface MigrateAllOptions extends EachSchemaOptions<MigrationResult> {
  /** With `true`, see `DryRunOptions`. Default false. */
  dryRun?: false;
}

/** Options of `TenantAdmin.migrateAll` for a call that changes nothing. */
export interface DryRunOptions extends EachSchemaOptions<MigrationStatus> {
  /** Gives each tenant's `MigrationStatus`, and runs no file. */
  dryRun: true;
}

class MigrateAllSchema extends EachSchemaSchema {
  @BooleanOption()
  dryRun: boolean = false;
}

type Outcome = Omit<MigrationResult, 'tenantId'>;

/** Migrates each registered tenant's schema once, or in a dry run only looks at it. */
export async function migrateAll(
  host: MigrationHost,
  input: MigrateAllOptions | DryRunOptions,
): Promise<MigrationResult[] | MigrationStatus[]> {
  const options = parseOptions('migrateAll', MigrateAllSchema, input);
  if (options.dryRun) return statusOfAll(host, options);
  return eachSchema(host, options, migration(host, await readRequiredFiles(host)));
}

/** Creates the schema if need be, and migrates it. */
export async function migrateOne(
  access: SchemaAccess,
  tenantId: string,
  target: DbTarget,
): Promise<MigrationResult> {
  const task = migration(access, await readRequiredFiles(access));
  const outcome = await task.run({ target, members: new Map([[tenantId, target]]) });
  if (outcome.error) throw outcome.error;
  return { tenantId, ...outcome };
}

export function succeeded(applied: readonly string[], appliedShared: readonly string[]): Outcome {
  if (appliedShared.length > 0) return { status: 'migrated', applied, appliedShared };
  return { status: applied.length > 0 ? 'migrated' : 'current', applied };
}

function migration(access: SchemaAccess, files: MigrationFiles): SchemaTask<Outcome> {
  const once = oncePerDatabase<{ applied: string[]; error?: Error }>();
  const migrateShared = async (schema: TenantSchema): ReturnType<typeof once> => {
    const applied: string[] = [];
    return schema.migrateShared(files, applied).then(
      () => ({ applied }),
      (error: unknown) => ({ applied, error: error as Error }),
    );
  };
  return {
    failed: (error) => ({ status: 'failed', applied: [], error }),
    async run({ target, members }) {
      const applied: string[] = [];
      let appliedShared: readonly string[] = [];
      try {
        await TenantSchema.use(access, target, async (schema) => {
          const shared = await once(target, () => migrateShared(schema));
          appliedShared = shared.applied;
          if (shared.error) throw shared.error;
          await schema.create();
          await schema.track.migrate(files.own, applied, files.shared);
          await schema.enrol([...members.keys()]);
          await schema.grant([...members.values()]);
        });
        return succeeded(applied, appliedShared);
      } catch (error) {
        return { ...succeeded(applied, appliedShared), status: 'failed', error: error as Error };
      }
    },
  };
}
