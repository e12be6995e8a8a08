import { DbError } from '@keel/db-errors';
import type { QueryResultRow } from 'pg';
import type { QueryInput } from '../isolation/statement.js';
import { Db, type QueryOptions } from './db.js';

type Call = [sql: QueryInput, params?: readonly unknown[], options?: QueryOptions];

/** The calls of a Db that are only a `query` and a look at its rows. */
export abstract class RowQueries extends Db {
  async one<Row extends QueryResultRow>(...call: Call): Promise<Row> {
    const row = await this.maybeOne<Row>(...call);
    if (row) return row;
    throw new DbError('no-rows', 'The query gave no row. Use maybeOne() if that is allowed.');
  }

  async maybeOne<Row extends QueryResultRow>(...call: Call): Promise<Row | undefined> {
    const rows = await this.many<Row>(...call);
    if (rows.length <= 1) return rows[0];
    const message = `The query gave ${rows.length} rows, not one. Narrow it, or use many().`;
    throw new DbError('too-many-rows', message);
  }

  async many<Row extends QueryResultRow>(...call: Call): Promise<Row[]> {
    const result = await this.query<Row>(...call);
    // Of several statements, the last is the one that answers.
    return Array.isArray(result) ? (result.at(-1) as typeof result).rows : result.rows;
  }

  async exists(...call: Call): Promise<boolean> {
    return (await this.many(...call)).length > 0;
  }

  async ping(options?: QueryOptions): Promise<void> {
    await this.query('SELECT 1', undefined, options);
  }
}
