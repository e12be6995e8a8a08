import type { Db, DbHandle } from '@keel/postgres';
import { despiteContention } from './contention.js';
import { runOutsideTransaction, TransactionRun, type RunRules } from './file-run.js';
import { Ledger, type LedgerName, type Standing } from './ledger.js';
import { assertNoOtherHistory } from './baseline.js';
import type { Migration } from './migration.js';
import { SchemaLock } from './schema-lock.js';

// The pool sets its own context again afterwards.
const FORGET_SETTINGS = 'RESET ROLE; RESET ALL';

/** What one hold of the lock did, and the first file that it left for the next. */
interface Turn {
  readonly applied: readonly Migration[];
  readonly next: Migration | undefined;
}

/** Brings one schema up to date, while any number of other instances try the same. */
export class Migrator {
  private readonly lock: SchemaLock;

  /** @param db Has the schema first on its search path. */
  constructor(
    db: DbHandle,
    private readonly rules: RunRules,
    private readonly ledgerName: LedgerName,
    private readonly migrations: readonly Migration[],
  ) {
    this.lock = new SchemaLock(db, rules.schema);
  }

  /** @param onApplied Told of each file that this call, and not another, has committed. */
  async run(onApplied: (file: string) => void): Promise<void> {
    let isTransactional = true;
    for (;;) {
      const { applied, next }: Turn = await (isTransactional
        ? despiteContention(this.rules, (takeTurn) =>
            this.lock.inTransaction((db) => this.applyInTransaction(db, takeTurn)),
          )
        : this.lock.inSession((db) => this.applyInSession(db)));
      for (const { file } of applied) onApplied(file);
      if (!next) return;
      ({ isTransactional } = next);
    }
  }

  /**
   * Applies the first pending file. If that makes tables elsewhere while the tenant has none, the
   * next files join its transaction: whether the tenant gets any of its own is theirs to show.
   */
  private async applyInTransaction(db: Db, takeTurn: (db: Db) => Promise<unknown>): Promise<Turn> {
    const { ledger, pending } = await this.open(db);
    const run = new TransactionRun(db, rulesFor(pending[0], this.rules));
    const applied: Migration[] = [];
    for (const migration of pending) {
      if (!migration.isTransactional || migration.mayGoOutside !== pending[0]?.mayGoOutside) break;
      await takeTurn(db);
      // The entry goes first, because the file may change the role.
      await ledger.record(migration);
      await run.run(migration.file, migration.statements);
      await db.query(FORGET_SETTINGS);
      applied.push(migration);
      if (!(await run.judge?.emptyHanded())) break;
    }
    await run.judge?.conclude();
    return { applied, next: pending[applied.length] };
  }

  private async applyInSession(db: Db): Promise<Turn> {
    const { ledger, pending } = await this.open(db);
    const [first, second] = pending;
    if (first?.isTransactional !== false) return { applied: [], next: first };
    await runOutsideTransaction(db, first, rulesFor(first, this.rules));
    await db.query(FORGET_SETTINGS);
    await ledger.record(first);
    return { applied: [first], next: second };
  }

  private async open(db: Db): Promise<{ ledger: Ledger } & Standing> {
    const { schema } = this.rules;
    const ledger = new Ledger(db, schema, this.ledgerName);
    if (!(await ledger.exists())) {
      await assertNoOtherHistory(db, ledger, this.migrations);
      await ledger.create();
    }
    return { ledger, ...(await ledger.compare(this.migrations)) };
  }
}

function rulesFor(migration: Migration | undefined, rules: RunRules): RunRules {
  return migration?.mayGoOutside ? { ...rules, bounds: undefined } : rules;
}
