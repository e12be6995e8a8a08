import { DbError } from '@keel/db-errors';
import { AS_TEXT, quoteIdentifier, type Db } from '@keel/postgres';
import { keyOf, versionOfPath } from './migration-folder.js';
import { MigrationError } from './migration.error.js';
import type { Migration } from './migration.js';
import { compareVersions, versionOf, type Version } from './text/file-names.js';

const FORMAT = 1;

/** The ledger of a tenant's files, and that of the `shared` folder. One schema may have both. */
export type LedgerName = 'keel_migrations' | 'keel_shared_migrations';

interface Row {
  readonly format: string;
  readonly version: string;
  readonly file: string;
  readonly checksum: string;
}

/** How a schema stands to a folder. */
export interface Standing {
  readonly applied: readonly Migration[];
  readonly pending: readonly Migration[];
  /** Files that ran and that the folder lacks, as after a newer release of the app. */
  readonly unknown: readonly string[];
}

/** Reads pg_class, because the name cache behind to_regclass can be older than the lock. */
export function hasTable(db: Db, schema: string, table: string): Promise<boolean> {
  const sql = `SELECT FROM pg_catalog.pg_class WHERE relname = $2 AND relkind IN ('r', 'p')
    AND relnamespace = (SELECT oid FROM pg_catalog.pg_namespace WHERE nspname = $1)`;
  return db.exists(sql, [schema, table]);
}

/**
 * The record, in one schema, of the files that ran there. Write to it under the schema's lock.
 *
 * Its main table has one row for each whole number, which is all that the first release knows: that
 * reads `V1.1__x.sql` as number 1. Whatever finds no room there is in a second table.
 */
export class Ledger {
  private readonly main: string;
  private readonly extra: string;

  constructor(
    private readonly db: Db,
    readonly schema: string,
    readonly name: LedgerName = 'keel_migrations',
  ) {
    this.main = `${quoteIdentifier(schema)}.${name}`;
    this.extra = `${this.main}_extra`;
  }

  exists(): Promise<boolean> {
    return hasTable(this.db, this.schema, this.name);
  }

  async create(): Promise<void> {
    await this.db.query(definition(this.main, 'numeric'));
  }

  /** @throws MigrationError if a file that ran has been edited or renumbered. */
  async compare(migrations: readonly Migration[]): Promise<Standing> {
    const rows = await this.rows();
    const applied: Migration[] = [];
    const pending: Migration[] = [];
    for (const migration of migrations) {
      const row = rows.get(keyOf(migration));
      rows.delete(keyOf(migration));
      if (row?.checksum === migration.checksum) applied.push(migration);
      else if (!row || migration.version === undefined) pending.push(migration);
      else throw this.edited(migration);
    }
    const ahead = [...rows.keys()].flatMap((key) => versionOf(key) ?? []);
    for (const version of ahead) {
      const twin = pending.find(({ checksum }) => checksum === rows.get(version)?.checksum);
      if (twin) throw this.renumbered(twin, version);
    }
    // An older release of the app must not put back its own text of a repeatable file.
    const newest = migrations.findLast(({ version }) => version)?.version ?? '0';
    const isOlder = ahead.some((version) => compareVersions(version, newest) > 0);
    return {
      applied,
      pending: pending.filter(({ version }) => version !== undefined || !isOlder),
      unknown: [...rows.values()].map(({ file }) => file),
    };
  }

  async record(migration: Migration): Promise<void> {
    const { version, file, checksum } = migration;
    const insert = '(version, file, checksum, format) VALUES ($1, $2, $3, $4)';
    if (version !== undefined) {
      const sql = `INSERT INTO ${this.main} ${insert} ON CONFLICT DO NOTHING`;
      const { rowCount } = await this.db.query(sql, [wholeOf(version), file, checksum, FORMAT]);
      if (rowCount === 1) return;
    }
    if (!(await this.hasExtra())) await this.db.query(definition(this.extra, 'text'));
    await this.db.query(
      `INSERT INTO ${this.extra} ${insert} ON CONFLICT (version)
        DO UPDATE SET file = $2, checksum = $3, applied_at = DEFAULT`,
      [keyOf(migration), file, checksum, FORMAT],
    );
  }

  private async rows(): Promise<Map<string, Row>> {
    const rows = new Map<string, Row>();
    for (const row of await this.read(this.main)) {
      const named = versionOfPath(row.file);
      rows.set(named !== undefined && wholeOf(named) === row.version ? named : row.version, row);
    }
    if (!(await this.hasExtra())) return rows;
    for (const row of await this.read(this.extra)) rows.set(row.version, row);
    return rows;
  }

  private async read(table: string): Promise<Row[]> {
    // With no column named, a ledger of any format can be read far enough to be refused.
    const rows = await this.db.many<Row>({ text: `TABLE ${table}`, types: AS_TEXT });
    const newer = rows.find(({ format }) => Number(format) > FORMAT);
    if (!newer) return rows;
    throw new DbError(
      'unsupported-format',
      `${table} has format ${newer.format}, and this version of nest-keel reads format ` +
        `${FORMAT}. Upgrade nest-keel.`,
    );
  }

  private hasExtra(): Promise<boolean> {
    return hasTable(this.db, this.schema, `${this.name}_extra`);
  }

  private edited(migration: Migration): MigrationError {
    return new MigrationError(
      migration.file,
      `this is not the text that ran as number ${keyOf(migration)} in the schema ` +
        `${JSON.stringify(this.schema)}. Restore that text, and put the change in a new file.`,
    );
  }

  private renumbered({ file }: Migration, version: Version): MigrationError {
    return new MigrationError(
      file,
      `this text already ran as number ${version} in the schema ` +
        `${JSON.stringify(this.schema)}. Give it that number.`,
    );
  }
}

function wholeOf(version: Version): string {
  return version.replace(/\..*/, '');
}

function definition(table: string, versionType: string): string {
  return `CREATE TABLE ${table} (
    version ${versionType} PRIMARY KEY,
    file text NOT NULL,
    checksum text NOT NULL,
    applied_at timestamptz NOT NULL DEFAULT now(),
    format integer NOT NULL
  )`;
}
