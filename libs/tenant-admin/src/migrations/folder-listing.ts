import { readdir, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { MigrationError } from './migration.error.js';
import { directionsOf, isFlywayName, versionOf } from './text/file-names.js';

// Windows hides the ".txt" that Notepad adds. Such a file is refused, not passed over.
const MEANT_AS_SQL = /\.sql(?:\.txt)?$/i;
const IN_OWN_FOLDER = /^[^/]+\/(?:migration|up)\.sql$/i;
const PROGRAM = /^[^/]+\.(?:[cm]?[jt]s|go|java|kt)$/;
const ASSETS_HINT = 'If the build should copy them, list them under "assets" in nest-cli.json.';

/** The paths in a folder, with `/` on every system. */
export interface Listing {
  readonly migrations: readonly string[];
  /** Named like migrations that another tool would run. */
  readonly passedOver: readonly string[];
  readonly all: ReadonlySet<string>;
}

/** @param except A folder that may be inside this one, and has other migrations. */
export async function listFolder(folder: string, except: string | undefined): Promise<Listing> {
  const all = await pathsIn(folder, '', except).catch((cause: unknown) => {
    const { code = 'unknown' } = cause as NodeJS.ErrnoException;
    const problem = `the folder of migrations cannot be read (${code}). ${ASSETS_HINT}`;
    throw new MigrationError(folder, problem, { cause });
  });
  const isNumbered = (path: string): boolean => versionOf(path) !== undefined;
  const atTop = upFiles(all.filter((path) => !path.includes('/') && MEANT_AS_SQL.test(path)));
  const direct = [...atTop, ...all.filter((path) => IN_OWN_FOLDER.test(path) && isNumbered(path))];
  const nested = all.filter((path) => path.includes('/') && isFlywayName(basename(path)));
  const programs = all.filter((path) => PROGRAM.test(path) && isNumbered(path));
  // Flyway reads subfolders. Beside files at the top, though, a subfolder is as often an archive.
  const isFlat = direct.some(isNumbered);
  const migrations = isFlat ? direct : [...direct, ...nested];
  if (migrations.length === 0) {
    throw new MigrationError(folder, `the folder holds no .sql files. ${ASSETS_HINT}`);
  }
  const passedOver = isFlat ? [...programs, ...nested] : programs;
  return { migrations: migrations.sort(), passedOver, all: new Set(all) };
}

function upFiles(names: readonly string[]): string[] {
  const directions = directionsOf(names);
  const unclear = names.find((name) => directions.get(name) === 'either');
  if (unclear === undefined) return names.filter((name) => directions.get(name) === 'up');
  throw new MigrationError(
    unclear,
    'this is named like a "down" file, and has no "up" file beside it. If it is to run, change ' +
      'the last word of its name. If not, move it away.',
  );
}

async function pathsIn(folder: string, prefix: string, except?: string): Promise<string[]> {
  const paths: string[] = [];
  for (const entry of await readdir(folder, { withFileTypes: true })) {
    const [name, path] = [entry.name, join(folder, entry.name)];
    if (name.startsWith('.') || name === 'node_modules' || path === except) continue;
    // Kubernetes mounts folders as links. Below the top none is followed, so none can loop.
    const target =
      entry.isSymbolicLink() && prefix === '' ? await stat(path).catch(() => entry) : entry;
    if (!target.isDirectory()) paths.push(prefix + name);
    else
      paths.push(...(await pathsIn(path, `${prefix}${name}/`, except).catch(unlessNumbered(name))));
  }
  return paths;
}

/** A subfolder that cannot be read, such as `lost+found`, matters only if it is a migration. */
function unlessNumbered(name: string): (error: unknown) => string[] {
  return (error) => {
    if (versionOf(name) !== undefined) throw error;
    return [];
  };
}
