import { DbError } from '@keel/db-errors';
import type { Site } from '../site/site.js';
import { freezeSql, liftCall, relationsOf, removeSql, sealSql } from './fence-sql.js';
import { destinationOf, readRecord, RECORD, type MoveRecord } from './move-record.js';

const INSUFFICIENT_PRIVILEGE = '42501';

/** Stops writes to a schema, once those under way have ended. Hold the site's lock. */
export async function freeze(site: Site, record: MoveRecord): Promise<void> {
  try {
    await site.commit(() => site.run(freezeSql(site.schema, record)));
  } catch (cause) {
    if ((cause as { code?: string }).code !== INSUFFICIENT_PRIVILEGE) throw cause;
    throw new DbError(
      'cannot-copy',
      `Writes to ${site.label} cannot be stopped: ${(cause as Error).message}. Use a DSN whose ` +
        'role owns the schema and its tables.',
      { cause },
    );
  }
}

/** A table that writes can reach, because it was made or altered after the freeze. */
export function firstUnfenced(site: Site): Promise<string | undefined> {
  return site.value(`SELECT name FROM (${relationsOf(site.schema, "'r', 'p'")}) r
    WHERE NOT EXISTS (SELECT FROM pg_trigger
      WHERE tgrelid = r.oid AND tgname = '${RECORD}' AND tgenabled = 'A')`);
}

/** Makes the freeze final. It commits only on the session that still holds the site's lock. */
export function seal(site: Site, record: MoveRecord): Promise<void> {
  return site.commit(() => site.run(sealSql(site.schema, record)));
}

/** Lets the schema take writes again, however long its readers run. */
export function lift(site: Site): Promise<void> {
  return site.commit(() => site.run(`SELECT ${liftCall(site.schema)}`));
}

/** Removes a record, and a lifted fence if there is one. That waits for the tables' readers. */
export function removeRecord(site: Site): Promise<void> {
  return site.commit(() => site.run(removeSql(site.schema)));
}

/**
 * Undoes what an unfinished move has left in a tenant's own schema. Hold the site's lock.
 * @returns The record that was found. One that says `moved` stays as it is.
 */
export async function thaw(site: Site): Promise<MoveRecord | undefined> {
  const record = await readRecord(site);
  if (!record || record.state === 'moved') return record;
  if (record.state === 'frozen') await lift(site);
  await removeRecord(site);
  return record;
}

/** For a call that finds the tenant still registered at a schema that it has left. */
export function unfinishedMove(record: MoveRecord, cause?: unknown): DbError {
  return new DbError(
    'move-unfinished',
    `The data of the tenant ${JSON.stringify(record.tenant)} is now in ${destinationOf(record)}, ` +
      'but the tenant still points at its old copy, which takes no writes. Call move() with ' +
      'that target and copyData to finish.',
    { cause },
  );
}

/** For a call that would put a tenant on a schema that a move has fenced or not finished. */
export function notLive(schema: string, record: MoveRecord): DbError {
  const tenant = JSON.stringify(record.tenant);
  const problem =
    record.state === 'moved'
      ? `is the old copy of ${tenant}, which moved to ${destinationOf(record)}. To go back to it ` +
        `and give up what was written since, run SELECT ${liftCall(schema)} there first.`
      : `is part of an unfinished move or restore of ${tenant}. Repeat that call first.`;
  return new DbError('move-unfinished', `The schema ${JSON.stringify(schema)} ${problem}`);
}
