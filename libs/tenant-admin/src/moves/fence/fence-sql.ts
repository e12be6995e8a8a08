import { quoteIdentifier } from '@keel/postgres';
import { block, isNotOfExtension, literal, schemaOid } from '../site/sql-text.js';
import {
  createRecordSql,
  destinationOf,
  RECORD,
  recordTable,
  type MoveRecord,
} from './move-record.js';

const guardOf = (schema: string): string => `${quoteIdentifier(schema)}.${RECORD}_guard()`;

/** The call that lets a schema take writes again. It is in the schema, for an operator too. */
export const liftCall = (schema: string): string => `${quoteIdentifier(schema)}.${RECORD}_lift()`;

/** The tables, or the sequences, that a fence covers. */
export function relationsOf(schema: string, kinds: string): string {
  return `SELECT c.oid, c.oid::regclass AS name FROM pg_class c
    WHERE c.relnamespace = ${schemaOid(schema)} AND c.relkind IN (${kinds})
      AND c.relname <> '${RECORD}' AND ${isNotOfExtension('c')} ORDER BY c.oid`;
}

/**
 * Stops every write to a schema. Unlike a REVOKE or a setting, a trigger binds owners, superusers
 * and instances that know nothing of the move, and making it waits for those who have written.
 */
export function freezeSql(schema: string, record: MoveRecord): string {
  const fenceTables = `DECLARE item record; BEGIN
    FOR item IN ${relationsOf(schema, "'r', 'p'")} LOOP
      EXECUTE format('CREATE TRIGGER ${RECORD} BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON %s
        FOR EACH STATEMENT EXECUTE FUNCTION %s', item.name, ${literal(guardOf(schema))});
      EXECUTE format('ALTER TABLE ONLY %s ENABLE ALWAYS TRIGGER ${RECORD}', item.name);
    END LOOP; END`;
  return [
    createRecordSql(schema, record),
    guardSql(schema, record),
    liftFunctionSql(schema),
    block(fenceTables),
    block(exhaustSequences(schema)),
  ].join(';\n');
}

/** The point after which a move can only be finished. */
export function sealSql(schema: string, record: MoveRecord): string {
  return `UPDATE ${recordTable(schema)} SET state = 'moved';
    ${guardSql(schema, { ...record, state: 'moved' })}`;
}

/** Removes all that a move has added. Lift the fence first. */
export function removeSql(schema: string): string {
  return `DROP FUNCTION IF EXISTS ${guardOf(schema)}, ${liftCall(schema)} CASCADE;
    DROP TABLE IF EXISTS ${recordTable(schema)}`;
}

function guardSql(schema: string, record: MoveRecord): string {
  const tenant = `The tenant ${JSON.stringify(record.tenant)}`;
  const hasMoved = record.state === 'moved';
  const message = hasMoved
    ? `${tenant} has moved to ${destinationOf(record)}, and its old copy takes no writes.`
    : `${tenant} is being moved, and takes no writes meanwhile.`;
  // An old copy must not stop the ON DELETE and ON UPDATE actions of a shared table for good.
  const allowCascades = `IF pg_catalog.pg_trigger_depth() > 1 AND TG_OP IN ('UPDATE', 'DELETE')
    AND EXISTS (SELECT FROM pg_catalog.pg_constraint WHERE conrelid = TG_RELID AND contype = 'f')
    THEN RETURN NULL; END IF;`;
  // The pool manager knows the error by its constraint, and shows it as a 503.
  const body = `BEGIN ${hasMoved ? allowCascades : ''}
    RAISE read_only_sql_transaction USING CONSTRAINT = '${RECORD}', MESSAGE = ${literal(message)};
    END`;
  return `CREATE OR REPLACE FUNCTION ${guardOf(schema)} RETURNS trigger LANGUAGE plpgsql
    AS ${literal(body)}`;
}

/**
 * A sequence has no triggers, and a number drawn after the copy would be drawn again there. So its
 * position is noted and it is wound to its end. After ALTER SEQUENCE, a rollback undoes setval too.
 */
function exhaustSequences(schema: string): string {
  return `DECLARE item record; noted jsonb; BEGIN
    FOR item IN SELECT * FROM (${relationsOf(schema, "'S'")}) r JOIN pg_sequence ON seqrelid = oid LOOP
      EXECUTE format('ALTER SEQUENCE %s NO CYCLE', item.name);
      EXECUTE format('SELECT jsonb_build_object(''name'', $1, ''cycles'', $2,
          ''value'', last_value, ''called'', is_called) FROM %s', item.name)
        INTO noted USING item.name::text, item.seqcycle;
      UPDATE ${recordTable(schema)} SET sequences = sequences || noted;
      PERFORM setval(item.name, CASE WHEN item.seqincrement > 0 THEN item.seqmax ELSE item.seqmin END);
    END LOOP; END`;
}

/** It disables the triggers, because dropping them would wait for every reader. */
function liftFunctionSql(schema: string): string {
  const body = `DECLARE item record; BEGIN
    UPDATE ${recordTable(schema)} SET state = 'lifted' WHERE state <> 'lifted';
    IF NOT FOUND THEN RETURN; END IF;
    FOR item IN SELECT tgrelid::regclass AS name FROM pg_trigger
        WHERE tgfoid = ${literal(guardOf(schema))}::regprocedure ORDER BY tgrelid LOOP
      EXECUTE format('ALTER TABLE ONLY %s DISABLE TRIGGER ${RECORD}', item.name);
    END LOOP;
    FOR item IN SELECT s.* FROM ${recordTable(schema)},
        jsonb_to_recordset(sequences) s (name text, cycles boolean, value bigint, called boolean)
        WHERE to_regclass(s.name) IS NOT NULL LOOP
      EXECUTE format('ALTER SEQUENCE %s %s', item.name::regclass,
        CASE WHEN item.cycles THEN 'CYCLE' ELSE 'NO CYCLE' END);
      PERFORM setval(item.name::regclass, item.value, item.called);
    END LOOP; END`;
  return `CREATE FUNCTION ${liftCall(schema)} RETURNS void LANGUAGE plpgsql AS ${literal(body)}`;
}
