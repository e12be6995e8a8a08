import { randomUUID } from 'node:crypto';
import { atHome } from './at-home.js';
import { createBackup } from './backup-file.js';
import type { CopyJob } from './copy/copy-job.js';
import { dump, requirePgDump } from './copy/dump.js';
import { assertCopyable } from './copy/source-checks.js';
import { unfinishedMove } from './fence/fence.js';

/** Writes a tenant's schema to a file, as it is at one moment. The tenant goes on writing. */
export async function backupTenant(job: CopyJob, file: string): Promise<void> {
  await job.progress.report('check');
  await createBackup(file, (write) =>
    atHome(job, async (site, decided) => {
      if (decided) throw unfinishedMove(decided);
      await assertCopyable(job, site);
      const pgDump = await requirePgDump(job, site);
      const about = {
        id: randomUUID(),
        tenant: job.id,
        createdAt: new Date().toISOString(),
        pgDump,
      };
      await dump(job, site, ({ manifest, archive }) => write({ ...about, manifest }, archive));
    }),
  );
  await job.progress.report('done');
}
