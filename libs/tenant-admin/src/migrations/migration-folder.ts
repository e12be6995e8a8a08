import { readdir, readFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { MigrationError } from './migration.error.js';
import { parseMigration, type Migration } from './migration.js';

// Windows hides the ".txt" that Notepad adds. Such a file is refused, not passed over.
const MEANT_AS_SQL = /^[^.].*\.sql(?:\.txt)?$/i;
const DOWN_FILE = /\.down\.sql$/i;
const NUMBERED = /^v?(\d+)(?:[-_. ].*)?\.sql$/i;
const ASSETS_HINT = 'If the build should copy them, list them under "assets" in nest-cli.json.';

/** The migrations of a folder, in the order of their numbers. */
export async function readMigrations(folder: string): Promise<Migration[]> {
  const migrations = new Map<bigint, Migration>();
  for (const file of await listFiles(resolve(folder))) {
    const version = versionOf(file);
    const twin = migrations.get(version);
    if (twin) {
      throw new MigrationError(file, `${twin.file} has the same number. Renumber the newer one.`);
    }
    const bytes = await readFile(join(folder, file)).catch((cause: unknown) => {
      throw new MigrationError(file, `the file cannot be read. ${String(cause)}`, { cause });
    });
    migrations.set(version, parseMigration(file, version, bytes));
  }
  return [...migrations.values()].sort((a, b) => (a.version < b.version ? -1 : 1));
}

async function listFiles(folder: string): Promise<string[]> {
  const names = await readdir(folder).catch((cause: unknown) => {
    const { code = 'unknown' } = cause as NodeJS.ErrnoException;
    const problem = `the folder of migrations cannot be read (${code}). ${ASSETS_HINT}`;
    throw new MigrationError(folder, problem, { cause });
  });
  const files = names.filter((name) => MEANT_AS_SQL.test(name) && !DOWN_FILE.test(name));
  if (files.length > 0) return files.sort();
  throw new MigrationError(folder, `the folder holds no .sql files. ${ASSETS_HINT}`);
}

function versionOf(file: string): bigint {
  const digits = NUMBERED.exec(file)?.[1];
  if (digits !== undefined) return BigInt(digits);
  throw new MigrationError(
    file,
    'this is not the name of a migration. Name it like 001_create_users.sql, or move it away.',
  );
}
