import { DbError } from '@keel/db-errors';
import { readMigrations } from './migration-folder.js';
import type { Migration } from './migration.js';
import type { MigrationsSchema, MigrationWarnings } from './migrations.options.js';

/** What the `migrations` option points at. */
export interface MigrationFiles {
  /** For each tenant's schema. */
  readonly own: readonly Migration[];
  /** For each database. */
  readonly shared: readonly Migration[];
}

/** The options that say which files there are, and how they run. */
export interface MigrationSource {
  readonly migrations: Readonly<MigrationsSchema> | undefined;
  readonly sharedSchemas: readonly string[];
  readonly warnings: MigrationWarnings;
}

/** Reads both folders as they are now. With no `migrations` option there are no files. */
export async function readFiles({
  migrations,
  warnings,
}: MigrationSource): Promise<MigrationFiles> {
  if (!migrations) return { own: [], shared: [] };
  const { dir, shared } = migrations;
  const onPassedOver = (files: readonly string[]): void =>
    warnings.report(
      files.map((path) => ({
        code: 'migration-passed-over',
        path,
        message: 'This is named like a migration, and does not run.',
        hint: 'If it should, make it an .sql file at the top of the folder.',
      })),
    );
  return {
    own: await readMigrations(dir, { except: shared, onPassedOver }),
    shared: shared === undefined ? [] : await readMigrations(shared, { except: dir, onPassedOver }),
  };
}

/** @throws DbError if there is no `migrations` option. */
export function readRequiredFiles(source: MigrationSource): Promise<MigrationFiles> {
  if (source.migrations) return readFiles(source);
  const message = 'There is nothing to apply. Set the migrations option to a folder of .sql files.';
  return Promise.reject(new DbError('no-migrations', message));
}
