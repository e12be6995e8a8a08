import { DbError } from '@keel/db-errors';
import { endpointOf } from '@keel/postgres';
import { CATALOG_SCHEMA } from '../../directory/placement.js';
import type { Site } from '../site/site.js';
import { isNotOfExtension, schemaOid } from '../site/sql-text.js';
import { policySettings, type CopyJob } from './copy-job.js';
import { notAlone, whyPooled, whyShared } from './sharers.js';

/** @throws DbError unless a dump of the schema is all of the tenant's data, and nobody else's. */
export async function assertCopyable(job: CopyJob, site: Site): Promise<void> {
  if (!(await site.exists())) {
    throw new DbError('missing-schema', `There is nothing to copy: ${site.label} does not exist.`);
  }
  for (const setting of Object.entries(policySettings(job, site.target))) {
    await site.run('SELECT set_config($1, $2, false)', setting);
  }
  const reason = (await whyShared(job, site)) ?? (await whyMixed(site));
  if (reason !== undefined) throw notAlone(site, reason);
  const gap = (await tableElsewhere(job, site)) ?? (await largeObjects(site));
  if (gap !== undefined) {
    throw new DbError('cannot-copy', `A copy of ${site.label} would be incomplete: ${gap}`);
  }
}

/** Why others would suffer if the schema took no more writes, if they would. */
export async function whyNeeded(job: CopyJob, site: Site): Promise<string | undefined> {
  const dependent = await job.databases.borrow(endpointOf(site.target), (db) =>
    job.host.firstDependent(db, site.schema),
  );
  if (dependent !== undefined) return `${dependent} depends on it`;
  const parent = await site.value(`SELECT inhparent::regclass FROM pg_inherits
    JOIN pg_class child ON child.oid = inhrelid JOIN pg_class parent ON parent.oid = inhparent
    WHERE parent.relnamespace <> child.relnamespace
      AND ${schemaOid(site.schema)} IN (child.relnamespace, parent.relnamespace)`);
  return parent === undefined ? whyPooled(job, site) : `${parent} has rows in it and outside it`;
}

/** Finds other tenants' rows under `tenantPolicySql`, where the policy does not hide them. */
async function whyMixed(site: Site): Promise<string | undefined> {
  const policies = await site.rows<{ name: string; rule: string }>(`
    SELECT polrelid::regclass AS name, pg_get_expr(polqual, polrelid) AS rule
      FROM pg_policy JOIN pg_class c ON c.oid = polrelid
      WHERE relnamespace = ${schemaOid(site.schema)} AND polname = 'tenant_isolation'
        AND polqual IS NOT NULL AND NOT row_security_active(polrelid)`);
  for (const { name, rule } of policies) {
    const others = await site.rows(`SELECT FROM ${name} WHERE NOT (${rule}) LIMIT 1`);
    if (others.length > 0) return `${name} has rows of other tenants`;
  }
  return undefined;
}

/** A target with no schema has the whole database. */
async function tableElsewhere({ host }: CopyJob, site: Site): Promise<string | undefined> {
  if (site.target.schema !== undefined) return undefined;
  const table = await site.value(
    `SELECT c.oid::regclass FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
      WHERE relkind = 'r' AND nspname <> ALL ($1) AND NOT starts_with(nspname, 'pg_')
        AND ${isNotOfExtension('c')} LIMIT 1`,
    [[site.schema, 'information_schema', CATALOG_SCHEMA, ...host.sharedSchemas]],
  );
  const remedy = "If that is not the tenant's, name the schema in the tenant's target.";
  return table && `its database also has the table ${table}. ${remedy}`;
}

async function largeObjects(site: Site): Promise<string | undefined> {
  const column = await site.value(`SELECT format('%s.%I', attrelid::regclass, attname)
    FROM pg_attribute JOIN pg_class c ON c.oid = attrelid JOIN pg_type t ON t.oid = atttypid
    WHERE relnamespace = ${schemaOid(site.schema)} AND relkind = 'r' AND attnum > 0
      AND 'oid'::regtype IN (t.oid, typbasetype) AND EXISTS (SELECT FROM pg_largeobject_metadata)`);
  const remedy = 'Keep them in a bytea column, or copy the whole database with pg_dump.';
  return column && `${column} may point at large objects, which are in no schema. ${remedy}`;
}
