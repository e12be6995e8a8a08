import { DbError } from '@keel/db-errors';
import type { Db } from '@keel/postgres';
import { Ledger } from './ledger.js';
import { versionOfPath } from './migration-folder.js';
import type { Migration } from './migration.js';
import { findOtherHistory } from './other-histories.js';
import { compareVersions } from './text/file-names.js';

/** The number or the name of the last file that a schema has had, or `'none'`. */
export type BaselineVersion = string | number | bigint;

/**
 * For a schema that has no ledger yet.
 * @throws DbError if another tool has migrated it, since its files would run a second time.
 */
export async function assertNoOtherHistory(
  db: Db,
  { schema, name }: Ledger,
  migrations: readonly Migration[],
): Promise<void> {
  const isShared = name === 'keel_shared_migrations';
  // Where the schema is a tenant's too, that history has been taken over as the tenant's.
  if (isShared && (await new Ledger(db, schema).exists())) return;
  const history = await findOtherHistory(db, schema, migrations);
  if (!history) return;
  const { tool, table, version = 'none', hasFailure } = history;
  const failure = hasFailure ? ', and has a file that failed: see first how much of it ran' : '';
  const quoted = JSON.stringify(version);
  const remedy = isShared
    ? `baseline(id, ${quoted}, { shared: true }), or onboard it with { baselineShared: ${quoted} }. ` +
      'Give "none" if no shared file has run'
    : `baseline(id, ${quoted}), or onboard it with { baseline: ${quoted} }`;
  throw new DbError(
    'needs-baseline',
    `The schema ${JSON.stringify(schema)} has been migrated by ${tool}, so its files would run ` +
      `again. The history in ${table} stands at version ${version}${failure}. Call ${remedy}.`,
  );
}

/** @throws DbError unless a file has that version. */
export function filesUpTo(migrations: readonly Migration[], given: BaselineVersion): Migration[] {
  if (given === 'none') return [];
  const last = versionOfPath(String(given).trim());
  const versions = migrations.flatMap(({ version }) => version ?? []);
  if (last !== undefined && versions.includes(last)) {
    return migrations.filter(({ version }) => version && compareVersions(version, last) <= 0);
  }
  const near = versions.findLast((each) => last !== undefined && compareVersions(each, last) < 0);
  throw new DbError(
    'invalid-argument',
    `No migration has the version ${JSON.stringify(String(given))}. Give that of the last file ` +
      `that the schema has had${near === undefined ? '' : `, such as "${near}"`}, or "none".`,
  );
}

/**
 * Records files as having run. Call it under the schema's lock. It is safe to run again.
 * @returns The files that this call recorded.
 */
export async function recordBaseline(
  ledger: Ledger,
  files: readonly Migration[],
): Promise<string[]> {
  if (!(await ledger.exists())) await ledger.create();
  const { applied, pending, unknown } = await ledger.compare(files);
  if (pending[0] && applied.length + unknown.length > 0) {
    throw new DbError(
      'invalid-argument',
      `The schema ${JSON.stringify(ledger.schema)} has a ledger, by which ${pending[0].file} has ` +
        'not run there. A baseline would skip it for good. Migrate the schema instead.',
    );
  }
  for (const migration of pending) await ledger.record(migration);
  return pending.map(({ file }) => file);
}
