import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { DbError } from '@keel/db-errors';
import type { Placement } from '../directory/placement.js';
import { atHome, isHome } from './at-home.js';
import { hasLedger, readOutline, type Manifest } from './contents/manifest.js';
import { readShapes } from './contents/tables.js';
import type { CopyJob } from './copy/copy-job.js';
import {
  abandonCopy,
  assertVacant,
  discardCopy,
  prepare,
  type Destination,
} from './copy/destination.js';
import { dump, requirePgDump } from './copy/dump.js';
import { load, requireLoaders } from './copy/load.js';
import { isAt, notAlone } from './copy/sharers.js';
import { assertCopyable, whyNeeded } from './copy/source-checks.js';
import { liftCall } from './fence/fence-sql.js';
import {
  firstUnfenced,
  freeze,
  lift,
  notLive,
  removeRecord,
  seal,
  unfinishedMove,
} from './fence/fence.js';
import { readRecord, type MoveRecord } from './fence/move-record.js';
import { Site } from './site/site.js';

/**
 * Moves a tenant with its data. One commit at the source, the seal, decides the move. Before it,
 * nothing points at the copy and the move can only be undone. After it, it can only be finished.
 */
export async function moveTenant(job: CopyJob, placement: Placement): Promise<void> {
  await job.progress.report('check');
  await atHome(job, async (source, decided) => {
    if (decided) {
      await Site.use(job, placement.target, (copy) =>
        finish(job, source, copy, placement, decided),
      );
    } else if (await isStaying(job, source, placement)) await stay(job, source, placement);
    else await copyAndSwitch(job, source, placement);
  });
  await job.progress.report('done');
}

async function isStaying(job: CopyJob, source: Site, { target }: Placement): Promise<boolean> {
  return isAt(source, target) && Site.use(job, target, (site) => source.isSameAs(site));
}

/** The target is the tenant's own schema, perhaps with other settings or another role. */
async function stay(job: CopyJob, source: Site, placement: Placement): Promise<void> {
  await source.unlock();
  await job.host.admit(job.id, placement.target, false);
  await source.lock();
  if (!(await isHome(job, source))) throw changedMeanwhile("the tenant's target");
  await job.host.directory.replace(job.id, placement);
}

async function copyAndSwitch(job: CopyJob, source: Site, placement: Placement): Promise<void> {
  const { host, id, progress } = job;
  const to = await check(job, source, placement);
  const record: MoveRecord = {
    id: randomUUID(),
    tenant: id,
    state: 'frozen',
    place: to.place,
    schema: to.schema,
    created: !to.exists,
  };
  try {
    await progress.report('freeze');
    await freeze(source, record);
    const manifest = await dump(job, source, (contents) =>
      load(job, contents, to, { ...record, state: 'copied' }),
    );
    await progress.report('migrate');
    await host.admit(id, to.target, hasLedger(manifest));
    await progress.report('switch');
    await Site.use(job, to.target, async (copy) => {
      await copy.lock();
      if ((await readRecord(copy))?.id !== record.id) throw changedMeanwhile('the copy');
      await assertUnchanged(job, source, manifest);
      await seal(source, record);
      await finish(job, source, copy, placement, record);
    });
  } catch (error) {
    if (await undo(job, source, record, error)) throw unfinishedMove(record, error);
    await abandonCopy(job, to.target, record.id);
    throw error;
  }
}

async function check(job: CopyJob, source: Site, { target }: Placement): Promise<Destination> {
  await assertCopyable(job, source);
  const reason = await whyNeeded(job, source);
  if (reason !== undefined) throw notAlone(source, reason);
  await requireLoaders(job, await requirePgDump(job, source));
  const outline = await readOutline(source, job.host.sharedSchemas);
  // The source is not sealed, so no such copy has been put to use.
  const isLeftOver = (record: MoveRecord | undefined): boolean =>
    record?.state === 'copied' && record.tenant === job.id;
  return Site.use(job, target, async (site) => {
    // Before the lock too, which this call itself holds if the target is the source by another name.
    if (!isLeftOver(await readRecord(site))) await assertVacant(job, site);
    await site.lock();
    await discardCopy(job, site, isLeftOver);
    await assertVacant(job, site);
    return prepare(job, site, outline);
  });
}

/** The fence cannot stop another tool's DDL, nor a move that copies nothing. */
async function assertUnchanged(job: CopyJob, source: Site, { tables }: Manifest): Promise<void> {
  if (!(await isHome(job, source))) throw changedMeanwhile("the tenant's target");
  const unfenced = await firstUnfenced(source);
  if (unfenced !== undefined) throw changedMeanwhile(unfenced);
  const copied = tables.map(({ name, columns }) => ({ name, columns }));
  if (!isDeepStrictEqual(await readShapes(source), copied)) throw changedMeanwhile('a table');
}

async function finish(
  job: CopyJob,
  source: Site,
  copy: Site,
  placement: Placement,
  record: MoveRecord,
): Promise<void> {
  const mark = await readRecord(copy);
  const isThere = copy.place === record.place && copy.schema === record.schema;
  const isMarked = mark?.id === record.id && mark.state !== 'moved';
  if (!isThere && !isMarked) throw unfinishedMove(record);
  if (mark && !isMarked) throw notLive(copy.schema, mark);
  if (!(await copy.exists())) {
    throw new DbError(
      'missing-schema',
      `The tenant moved to ${copy.label}, which is gone. Restore a backup, or go back to the ` +
        `old copy by running SELECT ${liftCall(source.schema)} on ${source.place}.`,
    );
  }
  // Before anyone writes there, so that data in use is never taken for a leftover.
  if (mark) await removeRecord(copy);
  await job.progress.report('repoint');
  await job.host.directory.replace(job.id, placement);
}

/**
 * Asks the source what became of the move, since a commit can fail after it has taken effect.
 * @returns Whether it was too late to undo it.
 */
async function undo(
  job: CopyJob,
  source: Site,
  record: MoveRecord,
  cause: unknown,
): Promise<boolean> {
  const settle = async (site: Site): Promise<boolean> => {
    await site.lock();
    const found = await readRecord(site);
    if (found?.id !== record.id) return false;
    if (found.state === 'moved') return true;
    await lift(site);
    await removeRecord(site).catch((error: unknown) => {
      const leftOver = `Disabled triggers stay in ${site.label} until its next move or backup.`;
      job.host.logError(leftOver, error);
    });
    return false;
  };
  return settle(source)
    .catch(() => Site.use(job, source.target, settle))
    .catch((error: unknown) => {
      throw new DbError(
        'move-unfinished',
        `The move of ${JSON.stringify(job.id)} failed (${(cause as Error).message}), and so did ` +
          `undoing it (${(error as Error).message}). Nothing is lost, but the tenant may take no ` +
          'writes until move() is called again with copyData.',
        { cause },
      );
    });
}

function changedMeanwhile(what: string): DbError {
  return new DbError(
    'tenant-busy',
    `The move was given up, because ${what} changed meanwhile. Try again.`,
  );
}
