import type { DbTarget } from '@keel/postgres';
import { readRequiredFiles, type MigrationFiles } from '../migrations/migration-source.js';
import type { Migration } from '../migrations/migration.js';
import {
  eachSchema,
  oncePerDatabase,
  type EachSchemaSchema,
  type MigrationHost,
  type SchemaTask,
} from './each-schema.js';
import type { SchemaAccess } from './migration-track.js';
import { TenantSchema } from './tenant-schema.js';

/** Which files one tenant's schema has and lacks. */
export interface MigrationStatus {
  readonly tenantId: string;
  /** `failed` means that it could not be read, or that migrating it would be refused. */
  readonly status: 'current' | 'pending' | 'failed';
  /** The folder's files that have run there. */
  readonly applied: readonly string[];
  /** The files that would run, in order. */
  readonly pending: readonly string[];
  /** The files of `migrations.shared` that would run in its database before those. */
  readonly pendingShared: readonly string[];
  /** Files that have run there and that the folder lacks, as after a newer release of the app. */
  readonly unknown: readonly string[];
  /** Why it failed. */
  readonly error?: Error;
}

type Outcome = Omit<MigrationStatus, 'tenantId'>;

export async function statusOfAll(
  host: MigrationHost,
  options: Readonly<EachSchemaSchema>,
): Promise<MigrationStatus[]> {
  return eachSchema(host, options, inspection(host, await readRequiredFiles(host)));
}

export async function statusOfOne(
  access: SchemaAccess,
  tenantId: string,
  target: DbTarget,
): Promise<MigrationStatus> {
  const task = inspection(access, await readRequiredFiles(access));
  return { tenantId, ...(await task.run({ target, members: new Map() })) };
}

function inspection(access: SchemaAccess, files: MigrationFiles): SchemaTask<Outcome> {
  const once = oncePerDatabase<string[]>();
  const lackedByDatabase = async ({ shared }: TenantSchema): Promise<string[]> =>
    files.shared.length === 0 ? [] : names((await shared.track.standing(files.shared)).pending);
  const inspect = async (schema: TenantSchema, target: DbTarget): Promise<Outcome> => {
    const pendingShared = await once(target, () => lackedByDatabase(schema));
    const { applied, pending, unknown } = await schema.track.standing(files.own);
    const status = pending.length + pendingShared.length > 0 ? 'pending' : 'current';
    return { status, applied: names(applied), pending: names(pending), pendingShared, unknown };
  };
  return {
    failed,
    run: ({ target }) =>
      TenantSchema.use(access, target, (schema) => inspect(schema, target)).catch(failed),
  };
}

function failed(error: unknown): Outcome {
  const nothing = { applied: [], pending: [], pendingShared: [], unknown: [] };
  return { status: 'failed', ...nothing, error: error as Error };
}

function names(migrations: readonly Migration[]): string[] {
  return migrations.map(({ file }) => file);
}
