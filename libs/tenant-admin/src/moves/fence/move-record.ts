import { DbError } from '@keel/db-errors';
import { quoteIdentifier } from '@keel/postgres';
import type { Site } from '../site/site.js';
import { literal } from '../site/sql-text.js';

/** The table's name, and the start of the name of all else that a move adds to a schema. */
export const RECORD = 'keel_move';

const FORMAT = 1;

/** The one row that a schema holds while a move concerns it. */
export interface MoveRecord {
  /** Names one attempt to move, or one backup. */
  readonly id: string;
  readonly tenant: string;
  /**
   * At the source, `frozen` can be undone, `moved` is final, and `lifted` stops nothing any more.
   * At the destination, `copied` and `restored` mark data that has yet to be put to use.
   */
  readonly state: 'frozen' | 'moved' | 'lifted' | 'copied' | 'restored';
  /** The destination's server and database. */
  readonly place: string;
  /** The destination's schema. */
  readonly schema: string;
  /** At the destination, whether the schema came with the copy. */
  readonly created: boolean;
}

const HAS_RECORD = `SELECT FROM pg_catalog.pg_tables
  WHERE schemaname = $1 AND tablename = '${RECORD}'`;

export function recordTable(schema: string): string {
  return `${quoteIdentifier(schema)}.${RECORD}`;
}

export function createRecordSql(schema: string, record: MoveRecord): string {
  const table = recordTable(schema);
  const texts = [record.id, record.tenant, record.state, record.place, record.schema].map(literal);
  return `CREATE TABLE ${table} (
      format integer NOT NULL,
      id text PRIMARY KEY,
      tenant text NOT NULL,
      state text NOT NULL,
      place text NOT NULL,
      schema text NOT NULL,
      created boolean NOT NULL,
      sequences jsonb NOT NULL DEFAULT '[]',
      started_at timestamptz NOT NULL DEFAULT now()
    );
    INSERT INTO ${table} VALUES (${FORMAT}, ${texts.join(', ')}, ${String(record.created)})`;
}

export async function readRecord(site: Site): Promise<MoveRecord | undefined> {
  if ((await site.rows(HAS_RECORD, [site.schema])).length === 0) return undefined;
  const [row] = await site.rows(`TABLE ${recordTable(site.schema)}`);
  return checkRecord(site.schema, row);
}

/** @throws DbError if the row is of another format. */
export function checkRecord(schema: string, row: unknown): MoveRecord {
  const { format } = Object(row) as { format?: unknown };
  if (format === FORMAT) return row as MoveRecord;
  throw new DbError(
    'unsupported-format',
    `${recordTable(schema)} has format ${String(format)}, and this version of nest-keel reads ` +
      `format ${FORMAT}. Upgrade nest-keel, or rename the table if it is your own.`,
  );
}

export function destinationOf({ schema, place }: MoveRecord): string {
  return `the schema ${JSON.stringify(schema)} on ${place}`;
}
