import { readFile } from 'node:fs/promises';
import { basename, join, resolve } from 'node:path';
import { decodeText } from '@keel/options';
import { listFolder } from './folder-listing.js';
import { MigrationError } from './migration.error.js';
import { parseMigration, type Migration } from './migration.js';
import { compareVersions, isRepeatable, versionOf, type Version } from './text/file-names.js';

const FLYWAY_NO_TRANSACTION = /^\s*(?:flyway\.)?executeInTransaction\s*=\s*false\b/im;

/** Options of `readMigrations`. */
export interface FolderOptions {
  /** A folder that may be inside this one, and has other migrations. Default: none. */
  readonly except?: string | undefined;
  /** Told of the files that another tool would run, and that are not read. Default: none. */
  readonly onPassedOver?: (files: readonly string[]) => void;
}

/** The migrations of a folder in the order of their numbers, and then the repeatable ones. */
export async function readMigrations(
  folder: string,
  { except, onPassedOver }: FolderOptions = {},
): Promise<Migration[]> {
  const listing = await listFolder(resolve(folder), except && resolve(except));
  const read = (file: string): Promise<Buffer> =>
    readFile(join(folder, file)).catch((cause: unknown) => {
      throw new MigrationError(file, `the file cannot be read. ${String(cause)}`, { cause });
    });
  const migrations = new Map<string, Migration>();
  for (const file of listing.migrations) {
    const version = isRepeatable(basename(file)) ? undefined : requiredVersion(file);
    const twin = migrations.get(keyOf({ file, version }));
    if (twin) {
      const problem = version ? 'number. Renumber the newer one.' : 'name. Rename one of them.';
      throw new MigrationError(file, `${twin.file} has the same ${problem}`);
    }
    const settings = listing.all.has(`${file}.conf`) && decodeText(await read(`${file}.conf`));
    const needsNoTransaction = settings && FLYWAY_NO_TRANSACTION.test(settings.text);
    const migration = parseMigration({ file, version, needsNoTransaction }, await read(file));
    migrations.set(keyOf(migration), migration);
  }
  onPassedOver?.(listing.passedOver);
  return [...migrations.values()].sort(inRunningOrder);
}

/** What tells a migration from the others: its version, or the name of a repeatable file. */
export function keyOf({ file, version }: Pick<Migration, 'file' | 'version'>): string {
  return version ?? basename(file);
}

/** The version in a file's name, or in that of the folder that it has to itself. */
export function versionOfPath(file: string): Version | undefined {
  return versionOf(basename(file)) ?? versionOf(file);
}

function requiredVersion(file: string): Version {
  const version = /\.sql$/i.test(file) ? versionOfPath(file) : undefined;
  if (version !== undefined) return version;
  throw new MigrationError(
    file,
    'this is not the name of a migration. Name it like 001_create_users.sql, or move it away.',
  );
}

function inRunningOrder(a: Migration, b: Migration): number {
  if (a.version && b.version) return compareVersions(a.version, b.version);
  if (a.version ?? b.version) return a.version ? -1 : 1;
  // Flyway sorts by the description, in which an underscore is a space.
  const description = ({ file }: Migration): string => basename(file, '.sql').replaceAll('_', ' ');
  return description(a) < description(b) ? -1 : 1;
}
