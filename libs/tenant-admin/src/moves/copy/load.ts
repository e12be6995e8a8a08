import { text } from 'node:stream/consumers';
import { DbError } from '@keel/db-errors';
import { quoteIdentifier } from '@keel/postgres';
import { DIFFERENCE } from '../contents/tables.js';
import type { MoveRecord } from '../fence/move-record.js';
import type { Chunks } from '../tools/pg-tools.js';
import { withEnvironment } from '../tools/tool-environment.js';
import { policySettings, type CopyJob } from './copy-job.js';
import type { Destination } from './destination.js';
import type { Dump } from './dump.js';
import { loadScript } from './load-script.js';

const END_OF_SETTINGS = '\nSET row_security = on;';
const PSQL_ARGS = ['--no-psqlrc', '--no-password', '--quiet', '--set=ON_ERROR_STOP=1'];
const RESTORE_ARGS = [
  '--file=-',
  '--enable-row-security',
  '--no-owner',
  '--no-privileges',
  '--no-tablespaces',
  '--no-publications',
  '--no-subscriptions',
];

/** @param major The version of the pg_dump that makes, or made, the archive. */
export async function requireLoaders({ tools }: CopyJob, major: number): Promise<void> {
  for (const tool of ['pg_restore', 'psql'] as const) {
    await tools.require(tool, major, `An archive of pg_dump ${major} needs`);
  }
}

/** Loads an archive and compares it with its manifest. The copy appears whole or not at all. */
export async function load(
  job: CopyJob,
  { manifest, archive }: Dump,
  to: Destination,
  record: MoveRecord,
): Promise<void> {
  const { before, after } = loadScript(manifest, to, record);
  async function* script(): Chunks {
    yield Buffer.from(before);
    // With --schema, pg_restore leaves out CREATE SCHEMA.
    const args = [...RESTORE_ARGS, `--schema=${manifest.schema}`];
    const sql = job.tools.run('pg_restore', { args, input: archive });
    yield* withOwnSettings(sql, [manifest.schema, ...job.host.sharedSchemas], job.timeout);
    await job.progress.report('compare');
    yield Buffer.from(after);
  }
  await withEnvironment(job, to.target, policySettings(job, to.target), (env) =>
    text(job.tools.run('psql', { args: PSQL_ARGS, env, input: script() })),
  ).catch((cause: unknown) => {
    const difference = new RegExp(`${DIFFERENCE}.*`).exec((cause as Error).message)?.[0];
    if (difference === undefined) throw cause;
    const remedy = 'Nothing was kept. Look for a generated column or a type that differs there.';
    throw new DbError('copy-differs', `${difference} ${remedy}`, { cause });
  });
}

/**
 * Changes the settings at the head of a dump. Servers before 17 lack transaction_timeout, a function
 * in a check or an index needs the search path that it has always had, and a key to a shared table
 * must not wait for ever for that table's writers.
 */
async function* withOwnSettings(
  sql: Chunks,
  searchPath: readonly string[],
  timeout: number,
): Chunks {
  let head: Buffer | undefined = Buffer.alloc(0);
  for await (const chunk of sql) {
    if (!head) {
      yield chunk;
      continue;
    }
    head = Buffer.concat([head, chunk]);
    const end = head.indexOf(END_OF_SETTINGS);
    if (end === -1) continue;
    const settings = head.toString('utf8', 0, end).replace(/^SET transaction_timeout = 0;/m, '');
    yield Buffer.from(`${settings}\nSET search_path = ${searchPath.map(quoteIdentifier).join()};`);
    yield Buffer.from(`\nSET lock_timeout = ${Math.ceil(timeout)};`);
    yield head.subarray(end);
    head = undefined;
  }
  if (head) yield head;
}
