import { randomBytes } from 'node:crypto';
import { DbError } from '@keel/db-errors';
import type { QueryResult } from 'pg';
import type { CallSite, Executor, Loan } from '../executors/executor.js';
import { SharedSession } from '../executors/shared-session.js';
import type { Session } from '../isolation/session.js';
import type { Statement } from '../isolation/statement.js';
import { controlsTransaction } from '../sql/script.js';
import { beginSql, type TransactionOptions } from './transaction-options.js';

/** The scope that a branch belongs to, and ends with. */
export interface BranchScope {
  readonly state: 'open' | 'committing' | 'committed' | 'rolled-back';
  readonly options: TransactionOptions;
  readonly origin: CallSite;
  commit(): Promise<void>;
  rollback(): Promise<void>;
}

/**
 * A scope's transaction on one Db. It borrows a session on first use: from a pool, or from an
 * enclosing transaction, where it is a savepoint and its siblings wait their turn.
 */
export class Branch extends SharedSession {
  readonly hooks: (() => unknown)[] = [];
  readonly parent: Branch | undefined;
  /** Set once it has started inside another transaction. */
  savepoint: string | undefined;
  private loan: Promise<Loan> | undefined;
  private started: Session | undefined;
  private lastTurn: Promise<void> | undefined;

  constructor(
    readonly scope: BranchScope,
    private readonly base: Executor,
    patience: number,
  ) {
    super(base.key, patience);
    this.parent = base instanceof Branch ? base : undefined;
  }

  /** What the outermost transaction borrows from. */
  get source(): Executor {
    return this.parent?.source ?? this.base;
  }

  /** Whether it has failed, and takes nothing but a rollback. */
  get isFailed(): boolean {
    return this.started !== undefined && (this.started.isFailed || this.started.loss !== undefined);
  }

  isWithin(other: Branch): boolean {
    return this === other || this.parent?.isWithin(other) === true;
  }

  assertOpen(): void {
    if (this.scope.state === 'open') return;
    const ended = this.scope.state === 'rolled-back' ? 'was rolled back' : 'was committed';
    throw new DbError(
      'transaction-finished',
      `This transaction ${ended} and takes no more calls. Await every query before it ends.`,
    );
  }

  override execute(statement: Statement): Promise<QueryResult> {
    const part = statement.parts.find(controlsTransaction);
    if (!part) return super.execute(statement);
    throw new DbError(
      'unsupported-statement',
      `${part.keyword.toUpperCase()} cannot be sent inside a managed transaction. ` +
        'Use its commit(), rollback() or transaction().',
    );
  }

  /** Waits for the calls already made, and rejects if a commit would not save them all. */
  async prepare(): Promise<void> {
    await this.takeLastTurn();
    if (!this.loan) return;
    const { session } = await this.loan;
    if (session.loss) throw session.loss;
    // PostgreSQL would answer COMMIT with ROLLBACK, and no error.
    if (session.isFailed) {
      throw session.failure ?? new DbError('transaction-failed', 'A statement in it failed.');
    }
  }

  async commit(): Promise<void> {
    try {
      await this.prepare();
      const session = (await this.loan)?.session;
      if (this.savepoint) await session?.control('plain', `RELEASE ${this.savepoint}`);
      else await session?.control('end', 'COMMIT');
    } catch (error) {
      await this.rollback();
      throw error;
    }
    (await this.takeLoan())?.release();
  }

  /** Never rejects: where the server cannot be told, the connection is dropped instead. */
  async rollback(): Promise<void> {
    const hasTurn = await this.takeLastTurn().then(
      () => true,
      () => false,
    );
    const loan = await this.takeLoan();
    if (!loan) return;
    const { session } = loan;
    if (!hasTurn) session.destroy(new DbError('connection-busy', 'A nested transaction hung.'));
    if (session.isInTransaction) {
      const { savepoint } = this;
      const undoing = savepoint
        ? session.control('plain', `ROLLBACK TO ${savepoint}`, `RELEASE ${savepoint}`)
        : session.control('end', 'ROLLBACK');
      // The session remembers a failure, and the enclosing transaction or the pool acts on it.
      await undoing.catch(() => undefined);
    }
    loan.release();
  }

  protected async session(signal: AbortSignal | undefined): Promise<Session> {
    // A failed start stays failed, or the statements after it would commit without the first.
    const { session } = await (this.loan ??= this.start(signal));
    if (session.loss) throw session.loss;
    return session;
  }

  private async start(signal: AbortSignal | undefined): Promise<Loan> {
    const { options, origin } = this.scope;
    this.assertSameIsolation();
    const loan = await this.base.lend({ isHeld: false, origin, signal });
    const { session } = loan;
    this.started = session;
    if (session.isInTransaction) {
      this.savepoint = `keel_${randomBytes(6).toString('hex')}`;
      session.defer(`SAVEPOINT ${this.savepoint}`);
      if (options.readOnly) session.defer('SET TRANSACTION READ ONLY');
    } else {
      session.begin(beginSql(options), Boolean(options.isolationLevel ?? options.deferrable));
    }
    return loan;
  }

  private assertSameIsolation(): void {
    const wanted = this.scope.options.isolationLevel?.toLowerCase();
    let root = this.parent;
    while (root?.parent) root = root.parent;
    const level = root?.scope.options.isolationLevel?.toLowerCase() ?? 'read committed';
    if (!root || wanted === undefined || wanted === level || level === 'serializable') return;
    if (wanted.startsWith('read ')) return;
    throw new DbError(
      'invalid-argument',
      `A transaction cannot be ${wanted} inside one that is ${level}. Set isolationLevel on the ` +
        'outermost one, or make this one independent.',
    );
  }

  private takeLastTurn(): Promise<void> {
    return (this.lastTurn ??= this.turns.take('statement'));
  }

  private async takeLoan(): Promise<Loan | undefined> {
    const { loan } = this;
    this.loan = undefined;
    return loan?.catch(() => undefined);
  }
}
