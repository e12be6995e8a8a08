import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';

const folder = process.argv[2];
if (folder === undefined) throw new Error('Name the folder to write to.');

export const output = (path) => resolve(folder, path);

export function save(path, content) {
  mkdirSync(dirname(output(path)), { recursive: true });
  writeFileSync(output(path), content);
}

export const saveJson = (path, value) => save(path, `${JSON.stringify(value, null, 2)}\n`);
