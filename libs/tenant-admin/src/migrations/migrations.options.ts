import {
  DurationOption,
  IntegerOption,
  Option,
  readerOf,
  readOptions,
  StringOption,
  type Duration,
  type Warning,
} from '@keel/options';
import { SchemaOption } from '@keel/postgres';
import { applyDecorators } from '@nestjs/common';

/** The codes of the warnings about migrations. */
export const MIGRATION_WARNINGS = ['migration-outside-schema', 'migration-passed-over'] as const;

type MigrationWarning = Warning<(typeof MIGRATION_WARNINGS)[number]>;

/** The part of the module's `Warnings` that migrations use. The module has other codes too. */
export interface MigrationWarnings {
  report(warnings: readonly MigrationWarning[]): void;
  sift(warnings: readonly MigrationWarning[]): readonly Warning<string>[];
}

/** Where the migrations are, and how they run. */
export interface MigrationsOptions {
  /** The folder of files that run in each tenant's schema. Required. */
  dir: string;
  /** The schema that the files were generated for, which becomes each tenant's own. Default: none. */
  sourceSchema?: string;
  /** A folder of files that run once in each database, before the tenants' files. Default: none. */
  shared?: string;
  /** How long a statement may wait for a lock before its file is tried again. Default: for ever. */
  lockTimeout?: Duration;
  /** How often a file is tried again after `lockTimeout`. Default 10. */
  lockRetries?: number | string;
}

export class MigrationsSchema {
  @applyDecorators(StringOption(), Option({ required: true }))
  dir!: string;

  @SchemaOption()
  sourceSchema?: string;

  @StringOption()
  shared?: string;

  @DurationOption({ min: 1 })
  lockTimeout?: number;

  @IntegerOption({ min: 0 })
  lockRetries: number = 10;
}

const readFolder = readerOf(StringOption());

/** `MigrationsOptions`, or only their folder. */
export function MigrationsOption(): PropertyDecorator {
  return Option({
    read: (value, issues) => {
      const isFolder = typeof value !== 'object';
      if (isFolder && readFolder(value, issues) === undefined) return undefined;
      return Object.freeze(
        readOptions(MigrationsSchema, isFolder ? { dir: value } : value, issues),
      );
    },
  });
}
