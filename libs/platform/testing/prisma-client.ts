import { execFile } from 'node:child_process';
import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';

/** What `prisma generate` has written. It is removed on disposal. */
export interface GeneratedPrisma extends AsyncDisposable {
  /** The folder of the schema, from which its `output` paths start. */
  readonly folder: string;
}

/** Runs `prisma generate` with no download, where the client can find the project's packages. */
export async function generatePrisma(schema: string): Promise<GeneratedPrisma> {
  const parent = resolve('.cache');
  await mkdir(parent, { recursive: true });
  const folder = await mkdtemp(join(parent, 'prisma-'));
  await writeFile(join(folder, 'schema.prisma'), schema);
  const command = [resolve('node_modules/prisma/build/index.js'), 'generate', '--no-hints'];
  await promisify(execFile)(process.execPath, command, {
    cwd: folder,
    // It fetches the schema engine, which only migrations use, unless some program is named as that.
    env: { ...process.env, CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: process.execPath },
  });
  return { folder, [Symbol.asyncDispose]: () => rm(folder, { recursive: true }) };
}
