import { DbError } from '@keel/db-errors';
import { AS_TEXT, quoteIdentifier, type Db } from '@keel/postgres';
import { MigrationError } from './migration.error.js';
import type { Migration } from './migration.js';

const FORMAT = 1;
const TABLE = 'keel_migrations';

interface Entry {
  readonly format: string;
  readonly version: string;
  readonly checksum: string;
}

/** Reads pg_tables, because the name cache behind to_regclass can be older than the lock. */
export function hasTable(db: Db, schema: string, table: string): Promise<boolean> {
  const sql = 'SELECT FROM pg_catalog.pg_tables WHERE schemaname = $1 AND tablename = $2';
  return db.exists(sql, [schema, table]);
}

/** The record, in one schema, of the files that ran there. Use it under the schema's lock. */
export class Ledger {
  private readonly table: string;

  constructor(
    private readonly db: Db,
    private readonly schema: string,
  ) {
    this.table = `${quoteIdentifier(schema)}.${TABLE}`;
  }

  exists(): Promise<boolean> {
    return hasTable(this.db, this.schema, TABLE);
  }

  /**
   * The files that have yet to run. An entry with no file is from a newer release of the app.
   * @throws MigrationError if one that ran has been edited or renumbered.
   */
  async pending(migrations: readonly Migration[]): Promise<Migration[]> {
    const checksums = await this.checksums();
    const schema = JSON.stringify(this.schema);
    const pending: Migration[] = [];
    for (const migration of migrations) {
      const version = String(migration.version);
      const recorded = checksums.get(version);
      checksums.delete(version);
      if (recorded === undefined) pending.push(migration);
      else if (recorded !== migration.checksum) {
        throw new MigrationError(
          migration.file,
          `this is not the text that ran as number ${version} in the schema ${schema}. ` +
            'Restore that text, and put the change in a new file.',
        );
      }
    }
    for (const [version, checksum] of checksums) {
      const renumbered = pending.find((migration) => migration.checksum === checksum);
      if (!renumbered) continue;
      throw new MigrationError(
        renumbered.file,
        `this text already ran as number ${version} in the schema ${schema}. Give it that number.`,
      );
    }
    return pending;
  }

  async record({ version, file, checksum }: Migration): Promise<void> {
    await this.db.query(
      `INSERT INTO ${this.table} (format, version, file, checksum) VALUES ($1, $2, $3, $4)`,
      [FORMAT, String(version), file, checksum],
    );
  }

  private async checksums(): Promise<Map<string, string>> {
    if (!(await this.exists())) await this.create();
    // With no column named, a ledger of any format can be read far enough to be refused.
    const entries = await this.db.many<Entry>({ text: `TABLE ${this.table}`, types: AS_TEXT });
    const newer = entries.find(({ format }) => Number(format) > FORMAT);
    if (!newer) return new Map(entries.map(({ version, checksum }) => [version, checksum]));
    throw new DbError(
      'unsupported-format',
      `${this.table} has format ${newer.format}, and this version of nest-keel reads format ` +
        `${FORMAT}. Upgrade nest-keel.`,
    );
  }

  private async create(): Promise<void> {
    await this.db.query(`CREATE TABLE ${this.table} (
      version numeric PRIMARY KEY,
      file text NOT NULL,
      checksum text NOT NULL,
      applied_at timestamptz NOT NULL DEFAULT now(),
      format integer NOT NULL
    )`);
  }
}
