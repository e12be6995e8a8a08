import { existsSync, readdirSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseList } from '@keel/options';
import type { Problems } from '../problems.js';

// Hidden files are editors' leftovers, or the `..data` links of a Kubernetes volume.
const YAML_FILE = /^[^.].*\.ya?ml$/i;

/** The absolute paths of the files to load, in order. */
export function findFiles(paths: string | readonly string[], problems: Problems): string[] {
  const isOnePath = typeof paths === 'string' && existsSync(paths);
  // An empty path, as from an unset variable, would stand for the working directory.
  const listed = (isOnePath ? [paths] : parseList(paths)).filter(
    (path): path is string => typeof path === 'string' && path !== '',
  );
  if (listed.length === 0) {
    const hint = 'Name a YAML file or a folder of them.';
    problems.add([], undefined, { code: 'missing', message: 'No file was given.', hint });
  }
  return listed.flatMap((path) => filesAt(resolve(path), problems));
}

function filesAt(path: string, problems: Problems): string[] {
  if (!existsSync(path)) {
    const hint = 'A relative path starts from the working directory.';
    problems.add([], undefined, { code: 'missing', message: `${path} does not exist.`, hint });
    return [];
  }
  if (!statSync(path).isDirectory()) return [path];
  const names = readdirSync(path).filter((name) => YAML_FILE.test(name));
  if (names.length === 0) {
    const message = `The folder ${path} has no .yaml or .yml file.`;
    problems.add([], undefined, { code: 'missing', message });
  }
  return names.sort().map((name) => join(path, name));
}
