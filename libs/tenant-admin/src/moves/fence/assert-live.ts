import { AS_TEXT, endpointOf, type DbTarget } from '@keel/postgres';
import type { DirectAccess } from '../site/direct-client.js';
import { notLive } from './fence.js';
import { checkRecord, RECORD, recordTable } from './move-record.js';

const MARKED = `SELECT schemaname AS schema FROM pg_catalog.pg_tables
  WHERE schemaname = coalesce($1, current_schema()) AND tablename = '${RECORD}'`;

/** It goes through the pools, because a move that copies nothing works behind a pooler too. */
export function assertLive({ databases }: DirectAccess, target: DbTarget): Promise<void> {
  const { schema } = target;
  return databases.borrow(endpointOf(target), async (db) => {
    const marked = await db.maybeOne<{ schema: string }>({ text: MARKED, types: AS_TEXT }, [
      schema,
    ]);
    if (!marked) return;
    const text = `SELECT to_json(r) AS json FROM ${recordTable(marked.schema)} r`;
    const row = await db.maybeOne<{ json: string }>({ text, types: AS_TEXT });
    const record = checkRecord(marked.schema, JSON.parse(row?.json ?? 'null'));
    if (record.state !== 'lifted') throw notLive(marked.schema, record);
  });
}
