import { controlsTransaction, type ScriptPart } from '../sql/script.js';
import { query } from '../wire/messages.js';
import type { WireStep } from '../wire/pg-internals.js';
import { RESET_WORKERS } from './citus.js';
import type { Connection } from './connection.js';
import type { RlsGuard } from './rls-guard.js';
import type { SqlContext } from './sql-context.js';
import type { Statement } from './statement.js';
import { COMMIT, FULL_RESET, IMPLICIT_BEGIN, LIGHT_RESET, step } from './steps.js';
import { syntaxCheck } from './syntax-check.js';

/** A step, with what the session needs to know once the batch has run. */
export interface PlannedStep extends WireStep {
  readonly part?: ScriptPart;
  passed?(): void;
}

/** Lays out one round trip so that no statement in it runs without its context. */
export class BatchPlan {
  readonly steps: PlannedStep[] = [];
  private isInTransaction: boolean;
  /** A failed transaction accepts nothing but a rollback, so nothing may go ahead of one. */
  private isFailed: boolean;
  private isImplicit = false;
  private isGuarded = false;
  private unchecked: string | undefined;

  /** @param hasContext Whether the open transaction has its context. It is kept up to date. */
  constructor(
    private readonly connection: Connection,
    private readonly context: SqlContext,
    private readonly guard: RlsGuard | undefined,
    public hasContext: boolean,
  ) {
    this.isInTransaction = connection.wire.status !== 'I';
    this.isFailed = connection.wire.status === 'E';
  }

  resetFully(): void {
    this.connection.prepared.forgetAll();
    this.connection.isUntouched = true;
    this.steps.push(FULL_RESET, ...this.connection.restore);
  }

  resetLightly(): void {
    const { prepared } = this.connection;
    for (const reset of LIGHT_RESET) this.steps.push(prepared.step(reset));
    this.addContext(prepared.step(this.context.afterLightReset()));
  }

  /** Has the server parse a whole text, at the first point from here on at which it can. */
  checkSyntax(script: string): void {
    this.unchecked = script;
  }

  /** Adds a statement of the pool manager's own, or, with `statement`, a part of the caller's. */
  add(part: ScriptPart, statement?: Statement): void {
    if (this.unchecked !== undefined) this.addSyntaxCheck(this.unchecked, part);
    if (controlsTransaction(part)) {
      this.isInTransaction = part.kind === 'begin' || part.chains === true;
      this.isImplicit = false;
    } else {
      // A lone plain statement needs no BEGIN: the batch is a transaction in itself.
      const isLone =
        part.kind === 'plain' && statement?.parts.length === 1 && !this.connection.isCitus;
      if (!this.isInTransaction && !isLone) {
        this.steps.push(IMPLICIT_BEGIN);
        this.isInTransaction = this.isImplicit = true;
      }
      if (!this.hasContext && !this.isFailed && part.kind !== 'mode') {
        this.addTransactionContext();
      }
    }
    this.steps.push(statement ? this.userStep(part, statement) : step('control', part.text));
    if (part.kind === 'end' || part.keyword === 'reset') this.hasContext = false;
    this.isFailed = false;
  }

  /** Adds a statement that must run outside any transaction. */
  addOutsideTransaction(part: ScriptPart, statement: Statement): void {
    if (!this.connection.isBehindPooler) {
      this.steps.push(IMPLICIT_BEGIN);
      this.addContext(this.context.forSession());
      this.steps.push(COMMIT);
    }
    this.steps.push(this.userStep(part, statement));
  }

  finish(): void {
    if (this.isImplicit) this.steps.push(COMMIT);
  }

  /** Whether the step at `index` ran in a transaction that the caller did not ask for. */
  isImplicitAt(index: number): boolean {
    const opener = this.steps
      .slice(0, index)
      .findLast((each) => each === IMPLICIT_BEGIN || each.part?.kind === 'begin');
    return opener === IMPLICIT_BEGIN;
  }

  /** The check is a query, and no query may precede the setting of a transaction's modes. */
  private addSyntaxCheck(script: string, next: ScriptPart): void {
    const isOwn = !this.isInTransaction;
    if (this.isFailed || (!isOwn && (next.kind === 'mode' || next.kind === 'begin'))) return;
    this.unchecked = undefined;
    if (isOwn) this.steps.push(IMPLICIT_BEGIN);
    if (!this.hasContext) this.addTransactionContext();
    this.steps.push(...syntaxCheck(script));
    if (!isOwn) return;
    this.steps.push(COMMIT);
    this.hasContext = false;
  }

  private addTransactionContext(): void {
    const { isCitus, isUntouched, restoreSettings } = this.connection;
    // Later on, this would clear what the caller has set for its session.
    if (isCitus && isUntouched) {
      this.steps.push(...RESET_WORKERS);
      if (restoreSettings) this.steps.push(restoreSettings);
    }
    this.addContext(this.context.forTransaction());
    if (isCitus) this.steps.push(...this.context.forWorkers());
  }

  private addContext(context: WireStep | undefined): void {
    if (context) this.steps.push(context);
    const check = this.isGuarded ? undefined : this.guard?.due();
    if (check) this.steps.push(check);
    this.hasContext = this.isGuarded = true;
  }

  private userStep(part: ScriptPart, { isNamed, values }: Statement): PlannedStep {
    const { prepared, isBehindPooler } = this.connection;
    if (part.kind === 'plain' || part.kind === 'other') this.connection.isUntouched = false;
    const bytes =
      isNamed && !isBehindPooler
        ? prepared.messages(this.context.parseKey, part.text, values)
        : query(part.text, values);
    return { role: 'user', bytes, part };
  }
}
