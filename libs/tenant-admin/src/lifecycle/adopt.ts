import { BooleanOption, parseOptions } from '@keel/options';
import { filesUpTo, type BaselineVersion } from '../migrations/baseline.js';
import type { MigrationFiles } from '../migrations/migration-source.js';
import type { TenantSchema } from './tenant-schema.js';

/** Options of `TenantAdmin.baseline`. */
export interface BaselineOptions {
  /** Adopts the files of `migrations.shared`, for the tenant's database. Default false. */
  shared?: boolean;
}

class BaselineSchema {
  @BooleanOption()
  shared: boolean = false;
}

/** Records the files up to a version as having run, and gives those that were not recorded yet. */
export async function adopt(
  schema: TenantSchema,
  files: MigrationFiles,
  version: BaselineVersion,
  options: BaselineOptions = {},
): Promise<string[]> {
  const { shared } = parseOptions('baseline', BaselineSchema, options);
  const adopted = shared ? schema.shared : schema;
  const upTo = filesUpTo(shared ? files.shared : files.own, version);
  await adopted.assertExists();
  return adopted.track.baseline(upTo);
}
