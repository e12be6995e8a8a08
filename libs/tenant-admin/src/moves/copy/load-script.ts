import { randomUUID } from 'node:crypto';
import { quoteIdentifier } from '@keel/postgres';
import { lockKey } from '../../migrations/schema-lock.js';
import type { Manifest } from '../contents/manifest.js';
import { redefineSql, repathSql } from '../contents/routines.js';
import { compareSql, SAME_PRINTING } from '../contents/tables.js';
import { liftCall, removeSql } from '../fence/fence-sql.js';
import { createRecordSql, type MoveRecord } from '../fence/move-record.js';
import { SESSION_SET_UP } from '../site/site.js';
import { block, forEachObject, literal, objectsIn } from '../site/sql-text.js';
import type { Destination } from './destination.js';

/** The SQL around a dump's own, which makes one transaction of the load and its comparison. */
export interface LoadScript {
  readonly before: string;
  readonly after: string;
}

/**
 * A dump names its schema throughout, so it is loaded under that name and PostgreSQL renames it.
 * A schema that has the name steps aside meanwhile, which no other session ever sees.
 */
export function loadScript(manifest: Manifest, to: Destination, record: MoveRecord): LoadScript {
  const isRenamed = manifest.schema !== to.schema;
  const working = quoteIdentifier(manifest.schema);
  const aside = quoteIdentifier(`keel_${randomUUID()}`);
  const before = [
    SESSION_SET_UP,
    'SET client_min_messages = error',
    // Not psql's --single-transaction, which commits when its input ends, as when the mover dies.
    'BEGIN',
    `SELECT pg_advisory_xact_lock(${literal(lockKey(`schema:${to.schema}`))}::bigint)`,
    block(`BEGIN IF EXISTS (${objectsIn(to.schema)}) THEN
      RAISE 'The target schema is no longer empty.'; END IF; END`),
    ...(to.isNameTaken ? [`ALTER SCHEMA ${working} RENAME TO ${aside}`] : []),
    ...(isRenamed || !to.exists ? createSchema(manifest) : []),
  ];
  const after = [
    SAME_PRINTING,
    ...manifest.tables.map(compareSql),
    // The dump of a frozen schema holds its fence.
    ...(record.state === 'copied' ? [`SELECT ${liftCall(manifest.schema)}`] : []),
    removeSql(manifest.schema),
    ...schemaRights(manifest, manifest.schema),
    ...(isRenamed ? repathSql(manifest.routines, manifest.schema, to.schema) : []),
    ...manifest.tables.map(({ name }) => `ANALYZE ${name}`),
    ...manifest.rights.onObjects,
    ...(isRenamed ? rename(manifest, to) : []),
    ...(isRenamed ? redefineSql(manifest.routines, manifest.schema, to.schema) : []),
    ...(to.isNameTaken ? [`ALTER SCHEMA ${aside} RENAME TO ${working}`] : []),
    createRecordSql(to.schema, record),
    'COMMIT',
  ];
  return { before: `${before.join(';\n')};\n`, after: `\n${after.join(';\n')};\n` };
}

function createSchema({ schema, needs }: Manifest): string[] {
  const quoted = quoteIdentifier(schema);
  const extensions = needs.extensions.filter((extension) => extension.schema === schema);
  return [
    `CREATE SCHEMA ${quoted}`,
    ...extensions.map(
      ({ name }) => `CREATE EXTENSION IF NOT EXISTS ${quoteIdentifier(name)} SCHEMA ${quoted}`,
    ),
  ];
}

function rename(manifest: Manifest, to: Destination): string[] {
  const [working, final] = [quoteIdentifier(manifest.schema), quoteIdentifier(to.schema)];
  if (!to.exists) return [`ALTER SCHEMA ${working} RENAME TO ${final}`];
  // A schema that is there, such as public, keeps its owner and its extensions.
  return [
    ...schemaRights(manifest, to.schema),
    forEachObject(manifest.schema, 'ALTER %s %s SET SCHEMA %I', to.schema),
    `DROP SCHEMA ${working}`,
  ];
}

function schemaRights({ rights }: Manifest, schema: string): string[] {
  return rights.onSchema.map((parts) => parts.join(quoteIdentifier(schema)));
}
