import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** The folder of a package, as Node would find it from the path `from`. Nothing is loaded. */
export function findPackage(name: string, from: string): string | undefined {
  const folder = join(from, 'node_modules', name);
  if (existsSync(join(folder, 'package.json'))) return folder;
  return from === dirname(from) ? undefined : findPackage(name, dirname(from));
}
