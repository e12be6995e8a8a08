import { DbError, DbUnavailableError, UnknownTenantError } from '@keel/db-errors';
import type { DbTarget } from '@keel/postgres';
import type { Placement } from '../directory/placement.js';
import { isSameTarget } from '../directory/tenant-directory.js';
import { openBackup, type BackupHeader } from './backup-file.js';
import { hasLedger } from './contents/manifest.js';
import type { CopyJob } from './copy/copy-job.js';
import { abandonCopy, assertVacant, prepare } from './copy/destination.js';
import { load, requireLoaders } from './copy/load.js';
import { isAt, whyShared } from './copy/sharers.js';
import { whyNeeded } from './copy/source-checks.js';
import { freeze, removeRecord, thaw } from './fence/fence.js';
import { destinationOf, readRecord, type MoveRecord } from './fence/move-record.js';
import { Site } from './site/site.js';
import type { Chunks } from './tools/pg-tools.js';

const NO_SUCH_DATABASE = '3D000';

/** Loads a backup into an empty target, and registers or repoints the tenant there. */
export async function restoreTenant(
  job: CopyJob,
  file: string,
  placement: Placement,
): Promise<void> {
  await job.progress.report('check');
  await openBackup(file, async (header, archive) => {
    if (header.tenant !== job.id) {
      throw new DbError(
        'invalid-backup',
        `The file ${file} is a backup of the tenant ${JSON.stringify(header.tenant)}, not of ` +
          `${JSON.stringify(job.id)}. Check the id and the file.`,
      );
    }
    await requireLoaders(job, header.pgDump);
    await job.host.directory.refresh();
    await Site.use(job, placement.target, async (site) => {
      const record = await loadOnce(job, site, header, archive);
      await putToUse(job, site, placement, record, hasLedger(header.manifest));
    });
  });
  await job.progress.report('done');
}

/** An earlier call that died may have loaded this very backup. */
async function loadOnce(
  job: CopyJob,
  site: Site,
  { id, tenant, manifest }: BackupHeader,
  archive: Chunks,
): Promise<MoveRecord> {
  await site.lock();
  const found = await readRecord(site);
  if (found?.id === id && found.state === 'restored') {
    await site.unlock();
    return found;
  }
  await assertVacant(job, site);
  const to = await prepare(job, site, manifest);
  await site.unlock();
  const { place, schema } = to;
  const record: MoveRecord = { id, tenant, state: 'restored', place, schema, created: !to.exists };
  await load(job, { manifest, archive: job.progress.count(manifest, archive) }, to, record);
  return record;
}

async function putToUse(
  job: CopyJob,
  site: Site,
  placement: Placement,
  record: MoveRecord,
  isMigrated: boolean,
): Promise<void> {
  const { host, id, progress } = job;
  await progress.report('migrate');
  await host.admit(id, placement.target, isMigrated).catch(async (error: unknown) => {
    // A tenant that points here has been able to write since the load.
    const current = await targetOf(job);
    if (!current || !isAt(site, current)) await abandonCopy(job, placement.target, record.id);
    throw error;
  });
  await progress.report('switch');
  await site.lock();
  if ((await readRecord(site))?.id !== record.id) throw changedMeanwhile(id);
  const old = await targetOf(job);
  if (old && !isSameTarget(old, placement.target)) await retire(job, old, record);
  await progress.report('repoint');
  if (old ?? host.directory.faulty.has(id)) await host.directory.replace(id, placement);
  else await host.directory.add(id, placement);
  const now = host.tenants.get(id);
  if (!now || !isSameTarget(now, placement.target)) throw changedMeanwhile(id);
  await removeRecord(site);
}

/** Stops writes to the schema that the tenant leaves, unless that is gone or others need it. */
async function retire(job: CopyJob, old: DbTarget, record: MoveRecord): Promise<void> {
  const reason = await Site.use(job, old, async (site) => {
    const found = await readRecord(site);
    // With this record it is the target by another name, or an earlier call has retired it.
    const isDone = found?.id === record.id && destinationOf(found) === destinationOf(record);
    if (isDone || !(await site.exists())) return undefined;
    await site.lock();
    if ((await thaw(site))?.state === 'moved') return undefined;
    const need = (await whyShared(job, site)) ?? (await whyNeeded(job, site));
    if (need === undefined) await freeze(site, { ...record, state: 'moved' });
    return need;
  }).catch((error: unknown) => {
    const { code, message } = error as Error & { code?: string };
    if (error instanceof DbUnavailableError || code === NO_SUCH_DATABASE) return message;
    throw error;
  });
  if (reason === undefined) return;
  job.host.warn(
    `Writes to the old schema of ${JSON.stringify(job.id)} were not stopped: ${reason}`,
  );
}

async function targetOf({ host, id }: CopyJob): Promise<DbTarget | undefined> {
  await host.directory.refresh(id);
  if (host.directory.faulty.has(id)) return undefined;
  try {
    return (await host.tenants.resolve(id)).target;
  } catch (error) {
    if (error instanceof UnknownTenantError) return undefined;
    throw error;
  }
}

function changedMeanwhile(id: string): DbError {
  const message = `Another call changed the tenant ${JSON.stringify(id)} during its restore.`;
  return new DbError(
    'tenant-busy',
    `${message} See where it points now, and repeat the restore if need be.`,
  );
}
