import type { Db, DbHandle } from '@keel/postgres';
import { Ledger } from './ledger.js';
import { MigrationError } from './migration.error.js';
import { lineAt, NO_TRANSACTION_REMEDY, type Chunk, type Migration } from './migration.js';
import { SchemaLock } from './schema-lock.js';

const ACTIVE_TRANSACTION = '25001';

type ServerError = Error & { code?: string; position?: string; hint?: string };

/** What one hold of the lock did, and the first file that it left for the next. */
interface Turn {
  readonly applied?: Migration;
  readonly next: Migration | undefined;
}

/** Brings one schema up to date, while any number of other instances try the same. */
export class Migrator {
  private readonly lock: SchemaLock;

  /** @param db Has the schema first on its search path. */
  constructor(
    db: DbHandle,
    private readonly schema: string,
    private readonly migrations: readonly Migration[],
  ) {
    this.lock = new SchemaLock(db, schema);
  }

  /** @param onApplied Told of each file that this call, and not another, has committed. */
  async run(onApplied: (file: string) => void): Promise<void> {
    let isTransactional = true;
    for (;;) {
      const { applied, next }: Turn = await (isTransactional
        ? this.lock.inTransaction((db) => this.applyFirst(db, true))
        : this.lock.inSession((db) => this.applyFirst(db, false)));
      if (applied) onApplied(applied.file);
      if (!next) return;
      ({ isTransactional } = next);
    }
  }

  /** Applies the first pending file, if it is of the kind that `db` can run. */
  private async applyFirst(db: Db, isTransactional: boolean): Promise<Turn> {
    const ledger = new Ledger(db, this.schema);
    const [first, second] = await ledger.pending(this.migrations);
    if (first?.isTransactional !== isTransactional) return { next: first };
    if (isTransactional) {
      // The entry goes first, because the file may change the role.
      await ledger.record(first);
      // Deferred constraints are checked here, where a failure can name the file.
      await this.execute(db, first, [...first.chunks, afterwards('SET CONSTRAINTS ALL IMMEDIATE')]);
    } else {
      await this.execute(db, first, [...first.chunks, afterwards('RESET ROLE')]);
      await ledger.record(first);
    }
    return { applied: first, next: second };
  }

  private async execute(db: Db, migration: Migration, chunks: readonly Chunk[]): Promise<void> {
    for (const chunk of chunks) {
      await db.query(chunk.text).catch((cause: unknown) => {
        throw this.explain(cause as ServerError, migration, chunk);
      });
    }
  }

  private explain(cause: ServerError, { file, sql }: Migration, chunk: Chunk): MigrationError {
    const { code, position, message } = cause;
    // PostgreSQL counts characters from 1, and JavaScript counts UTF-16 units from 0.
    const before = Array.from(chunk.text).slice(0, Number(position) - 1);
    const what =
      position === undefined ? 'it' : `line ${lineAt(sql, chunk.offset + before.join('').length)}`;
    const hint = code === ACTIVE_TRANSACTION ? `To run it, ${NO_TRANSACTION_REMEDY}.` : cause.hint;
    const problem = `${what} failed in the schema ${JSON.stringify(this.schema)}: ${message}.`;
    return new MigrationError(file, hint ? `${problem} ${hint}` : problem, { cause });
  }
}

function afterwards(text: string): Chunk {
  return { text, offset: 0 };
}
