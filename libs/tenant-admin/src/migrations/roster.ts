import { AS_TEXT, quoteIdentifier, type Db } from '@keel/postgres';
import { hasTable } from './ledger.js';

const TABLE = 'keel_tenants';

/**
 * The record, in one schema, of the tenants that may have data there. Unlike a registry, it knows
 * them by whichever host name, process or resolver they came, and after they have been offboarded.
 * The ledger's format covers it. Use it under the schema's lock.
 */
export class Roster {
  readonly table: string;

  constructor(
    private readonly db: Db,
    private readonly schema: string,
  ) {
    this.table = `${quoteIdentifier(schema)}.${TABLE}`;
  }

  async add(ids: readonly string[]): Promise<void> {
    if (!(await this.exists())) {
      await this.db.query(`CREATE TABLE ${this.table} (id text PRIMARY KEY)`);
    }
    const sql = `INSERT INTO ${this.table} (id) SELECT unnest($1::text[]) ON CONFLICT DO NOTHING`;
    await this.db.query(sql, [ids]);
  }

  async firstBesides(id: string): Promise<string | undefined> {
    if (!(await this.exists())) return undefined;
    const text = `SELECT id FROM ${this.table} WHERE id <> $1 ORDER BY id LIMIT 1`;
    return (await this.db.maybeOne<{ id: string }>({ text, types: AS_TEXT }, [id]))?.id;
  }

  private exists(): Promise<boolean> {
    return hasTable(this.db, this.schema, TABLE);
  }
}
