import { isSameTarget } from '../directory/tenant-directory.js';
import type { CopyJob } from './copy/copy-job.js';
import { thaw } from './fence/fence.js';
import { destinationOf, type MoveRecord } from './fence/move-record.js';
import { Site } from './site/site.js';

/**
 * Runs work on the tenant's schema, under its lock, after undoing a move that died undecided.
 * @param work Is given the record of a move that was decided and not finished, if there is one.
 */
export async function atHome(
  job: CopyJob,
  work: (site: Site, decided: MoveRecord | undefined) => Promise<void>,
): Promise<void> {
  const { host, id } = job;
  await host.directory.refresh();
  for (let isDone = false; !isDone;) {
    const { target } = await host.tenants.resolve(id);
    isDone = await Site.use(job, target, async (site) => {
      await site.lock();
      // Whoever held the lock may have moved it.
      if (!(await isHome(job, site))) return false;
      const record = await thaw(site);
      if (record?.state === 'frozen') {
        host.warn(
          `An unfinished move of ${JSON.stringify(id)} was undone. It may have left an unused ` +
            `copy in ${destinationOf(record)}, which the next move there replaces.`,
        );
      }
      await work(site, record?.state === 'moved' ? record : undefined);
      return true;
    });
  }
}

/** @throws UnknownTenantError if the tenant has been offboarded. */
export async function isHome({ host, id }: CopyJob, site: Site): Promise<boolean> {
  await host.directory.refresh(id);
  return isSameTarget((await host.tenants.resolve(id)).target, site.target);
}
