import { DbError } from '@keel/db-errors';
import { parseDsn, type DbTarget } from '@keel/postgres';
import type { Site } from '../site/site.js';
import type { CopyJob } from './copy-job.js';

/** Whether a target's statements go to the site's schema, as far as its text can tell. */
export function isAt(site: Site, { dsn, schema }: DbTarget): boolean {
  const usual = site.target.schema === undefined ? site.schema : 'public';
  return parseDsn(dsn).place === site.place && (schema ?? usual) === site.schema;
}

/** Why the schema may hold more than this tenant's data, if it may. */
export async function whyShared({ host, id }: CopyJob, site: Site): Promise<string | undefined> {
  const isOnEveryPath = host.sharedSchemas.includes(site.schema);
  if (isOnEveryPath && site.target.schema !== undefined) return 'it is in sharedSchemas';
  for (const [other, { target, dsn }] of host.tenants.bindings()) {
    const usesIt = isAt(site, target) || (isOnEveryPath && dsn.place === site.place);
    if (other !== id && usesIt) return `the tenant ${JSON.stringify(other)} uses it too`;
  }
  for (const [other, { schema }] of host.directory.faulty) {
    if (other === id || schema !== site.schema) continue;
    return `${JSON.stringify(other)}, whose catalog row is faulty, may use it too`;
  }
  const roster = `${site.quoted}.keel_tenants`;
  if (!(await site.value('SELECT to_regclass($1)', [roster]))) return undefined;
  const other = await site.value(`SELECT min(id) FROM ${roster} WHERE id <> $1`, [id]);
  return other && `${roster} says that ${JSON.stringify(other)} has used it`;
}

/** A named pool that would be left writing to the old copy. */
export function whyPooled({ host }: CopyJob, site: Site): string | undefined {
  for (const [name, target] of host.named.targets()) {
    if (isAt(site, target)) return `the pool ${JSON.stringify(name)} uses it too`;
  }
  return undefined;
}

export function notAlone(site: Site, reason: string): DbError {
  return new DbError(
    'shared-schema',
    `Only a schema that one tenant has to itself can be copied, and ${site.label} is shared: ` +
      `${reason}. Copy the tenant's rows with SQL, and call move() without copyData.`,
  );
}
