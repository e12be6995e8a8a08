import { readFileSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { findPackage } from '@keel/options';

/** A strict package manager shows Express and Fastify only to their adapters. */
const INSTALLED_BY: Readonly<Record<string, string>> = {
  express: '@nestjs/platform-express',
  fastify: '@nestjs/platform-fastify',
};

const FIRST_FRAME = /^ +at (?:.*? \()?(.+?):\d+:\d+\)?$/m;

/** The version of a package that this code would load. A bundle may have none to find. */
export function installedVersion(name: string): string | undefined {
  try {
    const folder = folderOf(name);
    if (folder === undefined) return undefined;
    const manifest = readFileSync(join(folder, 'package.json'), 'utf8');
    return (JSON.parse(manifest) as { version?: string }).version;
  } catch {
    // The version only words a message, and must not take its place.
    return undefined;
  }
}

function folderOf(name: string): string | undefined {
  const owner = INSTALLED_BY[name];
  const ownerFolder = owner && folderOf(owner);
  const starts = [ownerFolder && realpathSync(ownerFolder), ownFile(), process.cwd()];
  return starts.map((start) => start && findPackage(name, start)).find(Boolean);
}

/** A source that is built as both ESM and CommonJS has no other way to its own path. */
function ownFile(): string | undefined {
  const file = FIRST_FRAME.exec(String(new Error().stack))?.[1];
  return file?.startsWith('file:') ? fileURLToPath(file) : file;
}
