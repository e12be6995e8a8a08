import { readOutline, type Manifest } from '../contents/manifest.js';
import { readContents, SAME_PRINTING } from '../contents/tables.js';
import type { Site } from '../site/site.js';
import type { Chunks } from '../tools/pg-tools.js';
import { withEnvironment } from '../tools/tool-environment.js';
import { policySettings, type CopyJob } from './copy-job.js';

export interface Dump {
  readonly manifest: Manifest;
  /** In pg_dump's custom format. */
  readonly archive: Chunks;
}

/** @returns pg_dump's major version, which is no older than the server's. */
export async function requirePgDump({ tools }: CopyJob, site: Site): Promise<number> {
  const major = await site.value("SELECT current_setting('server_version_num')::int / 10000");
  return tools.require('pg_dump', Number(major), `The server of ${site.place} needs`);
}

/** Gives `use` an archive of the schema and its manifest, both of one moment. */
export async function dump(
  job: CopyJob,
  site: Site,
  use: (contents: Dump) => Promise<void>,
): Promise<Manifest> {
  await site.run(`BEGIN ISOLATION LEVEL REPEATABLE READ; ${SAME_PRINTING}`);
  try {
    const snapshot = await site.value('SELECT pg_export_snapshot()');
    const outline = await readOutline(site, job.host.sharedSchemas);
    const manifest = { ...outline, tables: await readContents(site) };
    const args = [
      '--format=custom',
      '--compress=0',
      '--encoding=UTF8',
      '--no-password',
      '--enable-row-security',
      '--strict-names',
      `--schema=${site.quoted}`,
      `--snapshot=${String(snapshot)}`,
      `--lock-wait-timeout=${Math.ceil(job.timeout)}`,
    ];
    await withEnvironment(job, site.target, policySettings(job, site.target), (env) =>
      use({
        manifest,
        archive: job.progress.count(manifest, job.tools.run('pg_dump', { args, env })),
      }),
    );
    return manifest;
  } finally {
    // It changed nothing. If the session is lost, its next use says so.
    await site.run('ROLLBACK').catch(() => undefined);
  }
}
