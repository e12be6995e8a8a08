import { DbError } from '@keel/db-errors';
import { quoteIdentifier, type DbTarget } from '@keel/postgres';
import type { Outline } from '../contents/manifest.js';
import type { Extension, OutsideObject } from '../contents/needs.js';
import { destinationOf, readRecord, type MoveRecord } from '../fence/move-record.js';
import { Site } from '../site/site.js';
import { forEachObject, objectsIn } from '../site/sql-text.js';
import type { CopyJob } from './copy-job.js';
import { notAlone, whyShared } from './sharers.js';

/** An empty place that has all that a copy needs. */
export interface Destination {
  readonly target: DbTarget;
  readonly place: string;
  readonly schema: string;
  /** Whether the schema is there already. */
  readonly exists: boolean;
  /** Whether another schema there has the name that the dump uses. */
  readonly isNameTaken: boolean;
}

/** @throws DbError if the site holds anything, or is meant for others. */
export async function assertVacant(job: CopyJob, site: Site): Promise<void> {
  const object = await site.value(`SELECT pg_describe_object(classid, objid, 0)
    FROM (${objectsIn(site.schema)}) objects ORDER BY objid LIMIT 1`);
  if (object !== undefined) {
    const record = await readRecord(site);
    const found =
      record?.state === 'moved'
        ? `the old copy of a tenant that moved to ${destinationOf(record)}`
        : object;
    throw new DbError(
      'target-not-empty',
      `Nothing was copied, because ${site.label} holds ${found}. Choose another schema, or drop ` +
        'that one if its data is not needed.',
    );
  }
  const reason = await whyShared(job, site);
  if (reason !== undefined) throw notAlone(site, reason);
}

/** Gives a vacant site the shared migrations and extensions, and checks all else that a copy needs. */
export async function prepare(job: CopyJob, site: Site, outline: Outline): Promise<Destination> {
  await job.host.migrateShared(site.target, [outline.schema, site.schema]);
  const isRenamed = site.schema !== outline.schema;
  const exists = await site.exists();
  const lacks: (string | undefined)[] = [];
  const mayCreate = await site.value<boolean>(
    "SELECT has_database_privilege(current_database(), 'CREATE')",
  );
  if (!mayCreate && (isRenamed || !exists))
    lacks.push('its role may not create schemas: GRANT CREATE');
  for (const role of outline.rights.roles) {
    if (await site.value('SELECT rolname FROM pg_roles WHERE rolname = $1', [role])) continue;
    lacks.push(`a role is missing: CREATE ROLE ${quoteIdentifier(role)}`);
  }
  for (const object of outline.needs.objects) lacks.push(await lackOf(site, object));
  for (const { name, isStuck } of outline.routines) {
    if (!isRenamed || !isStuck) continue;
    lacks.push(
      `the text of ${name} names the old schema: take that out, or keep the schema's name`,
    );
  }
  if (isRenamed && exists) lacks.push(...immovables(outline));
  assertNone(site, lacks);
  for (const extension of outline.needs.extensions) {
    const isInside = extension.schema === outline.schema && (isRenamed || !exists);
    const lack = await provide(site, extension, isInside);
    if (extension.isRequired) lacks.push(lack);
    else if (lack) job.host.warn(`For ${site.label}, ${lack}. No table of the tenant uses it.`);
  }
  assertNone(site, lacks);
  const isNameTaken = isRenamed && (await site.exists(outline.schema));
  return { target: site.target, place: site.place, schema: site.schema, exists, isNameTaken };
}

/** Drops a copy that `isUnwanted` knows by its record. Hold the lock, so that no load is running. */
export async function discardCopy(
  job: CopyJob,
  site: Site,
  isUnwanted: (record: MoveRecord) => boolean,
): Promise<void> {
  const record = await readRecord(site);
  if (!record || !isUnwanted(record) || (await whyShared(job, site)) !== undefined) return;
  const sql = record.created
    ? `DROP SCHEMA ${site.quoted} CASCADE`
    : forEachObject(site.schema, 'DROP %s %s CASCADE');
  await site.commit(() => site.run(sql));
}

/** Clears up after a failure, which stays the error that the caller gets. */
export async function abandonCopy(job: CopyJob, target: DbTarget, id: string): Promise<void> {
  await Site.use(job, target, async (site) => {
    await site.lock();
    await discardCopy(job, site, (record) => record.id === id);
  }).catch((error: unknown) => {
    job.host.logError(
      `An unused copy of ${JSON.stringify(job.id)} may be left at its target.`,
      error,
    );
  });
}

/** What can take a new schema name only along with its schema. */
function immovables({ schema, needs, rangeTypes }: Outline): string[] {
  const inside = needs.extensions.filter((extension) => extension.schema === schema);
  return [
    ...inside.map(({ name }) => `the extension ${name}`),
    ...rangeTypes.map((name) => `the range type ${name}`),
  ].map((what) => `${what} cannot change schemas: choose a schema that does not exist`);
}

async function lackOf(site: Site, object: OutsideObject): Promise<string | undefined> {
  const { finder, name, position } = object;
  if (!(await site.value(`SELECT ${quoteIdentifier(finder)}($1)`, [name]))) {
    return `${name}, which the tenant uses, is missing: create it, with its rows if it is a table`;
  }
  if (position === null) return undefined;
  const isAhead = await site.value<boolean>(
    'SELECT pg_sequence_last_value($1::regclass) >= $2::bigint',
    [name, position],
  );
  return isAhead
    ? undefined
    : `the sequence ${name} would repeat numbers: setval it past ${position}`;
}

/** @param isInside Whether it is in the schema that the load makes, and so is left to that. */
async function provide(
  site: Site,
  { name, schema }: Extension,
  isInside: boolean,
): Promise<string | undefined> {
  const home = await site.value(
    'SELECT nspname FROM pg_extension JOIN pg_namespace n ON n.oid = extnamespace WHERE extname = $1',
    [name],
  );
  if (home !== undefined) {
    if (home === schema && !isInside) return undefined;
    const wanted = isInside ? "the tenant's own" : JSON.stringify(schema);
    return `the extension ${name} is in the schema ${JSON.stringify(home)}, and must be in ${wanted}`;
  }
  if (isInside) return undefined;
  const quoted = quoteIdentifier(schema);
  const createSchema = (await site.exists(schema)) ? '' : `CREATE SCHEMA ${quoted};`;
  const sql = `CREATE EXTENSION IF NOT EXISTS ${quoteIdentifier(name)} SCHEMA ${quoted} CASCADE`;
  return site.run(createSchema + sql).then(
    () => undefined,
    (error: unknown) => `an extension is missing (${(error as Error).message}): ${sql}`,
  );
}

function assertNone(site: Site, lacks: readonly (string | undefined)[]): void {
  const lines = lacks.flatMap((lack) => (lack === undefined ? [] : `\n  ${lack}`));
  if (lines.length === 0) return;
  throw new DbError(
    'cannot-copy',
    `The tenant cannot be copied to ${site.label}:${lines.join('')}`,
  );
}
