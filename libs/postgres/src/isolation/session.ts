import { DbError, TenantMovingError } from '@keel/db-errors';
import type { PoolClient, QueryResult } from 'pg';
import type { ForeignQuery } from '../relay/foreign-query.js';
import { relay } from '../relay/relay.js';
import type { ScriptPart, StatementKind } from '../sql/script.js';
import { cancellable } from '../wire/cancel.js';
import type { Outcome } from '../wire/pg-internals.js';
import type { QueryHooks } from '../wire/query-hooks.js';
import { BatchPlan } from './batch-plan.js';
import { mayMarkWorkers } from './citus.js';
import type { Connection } from './connection.js';
import { explainGuardFailure, type RlsGuard } from './rls-guard.js';
import type { SqlContext } from './sql-context.js';
import { withLegacyStrings, type Statement } from './statement.js';
import { ROLLBACK } from './steps.js';
import { assertSafeUnchecked, placeSyntaxError, scriptOf } from './syntax-check.js';

type ServerError = Error & {
  code?: string;
  constraint?: string;
  routine?: string;
  position?: string;
};

const ACTIVE_TRANSACTION = '25001';
const READ_ONLY = '25006';
const QUERY_CANCELED = '57014';
const INVALID_SCHEMA_NAME = '3F000';
const MAY_COMMIT = new Set(['call', 'do']);
const MAY_CHANGE_POLICIES = new Set(['create', 'alter', 'drop', 'do', 'call']);
const SESSION_LOCK = /advisory_lock/i;

/** One caller's use of a connection. It starts with a reset, and runs one statement at a time. */
export class Session {
  /** The first error since the transaction was last sound. */
  failure: Error | undefined;
  private isReset = false;
  private hasContext = false;
  private mayResetLightly: boolean;
  /** BEGIN and SAVEPOINT, which wait to travel with the next statement. */
  private deferred: ScriptPart[] = [];
  /** Those of the last statement, whose caller also hears the notices of the commit. */
  private hooks: QueryHooks | undefined;

  /** @param isHeld Whether the session outlives its first statement or transaction. */
  constructor(
    private readonly connection: Connection,
    private readonly context: SqlContext,
    private readonly guard: RlsGuard | undefined,
    isHeld: boolean,
    private readonly observer: { onUnavailable(error: TenantMovingError): void },
  ) {
    // A rollback undoes the light reset, so that suits only a session that ends there.
    this.mayResetLightly = !isHeld && connection.allowsLightReset;
  }

  get isInTransaction(): boolean {
    return this.connection.wire.status !== 'I' || this.deferred.length > 0;
  }

  /** Why the transaction that should be open is gone, if it is. */
  get loss(): Error | undefined {
    const { loss } = this.connection.wire;
    return loss || !this.isInTransaction ? (this.failure ?? loss) : undefined;
  }

  get isBehindPooler(): boolean {
    return this.connection.isBehindPooler;
  }

  get isFailed(): boolean {
    return this.connection.wire.status === 'E';
  }

  /** pg's client, for a query class that speaks the protocol itself. */
  exposeClient(): PoolClient {
    this.connection.needsFullReset = true;
    this.connection.isUntouched = false;
    return this.connection.wire.client;
  }

  /** @param mustBeFirst Whether it sets a mode that no query may precede, not even the reset's. */
  begin(text: string, mustBeFirst: boolean): void {
    if (mustBeFirst) this.mayResetLightly = false;
    this.failure = undefined;
    this.deferred.push(own(text, 'begin'));
  }

  defer(text: string): void {
    this.deferred.push(own(text, 'plain'));
  }

  /** Ends a transaction, or with `plain` a savepoint. */
  async control(kind: 'end' | 'plain', ...texts: string[]): Promise<void> {
    await this.attempt([...this.deferred.splice(0), ...texts.map((text) => own(text, kind))]);
  }

  run(given: Statement): Promise<QueryResult> {
    given.signal?.throwIfAborted();
    const statement = this.hasLegacyStrings ? withLegacyStrings(given) : given;
    if (!this.connection.canCheckSyntax) assertSafeUnchecked(scriptOf(statement) ?? '');
    this.hooks = statement.hooks;
    const { parts } = statement;
    const isOutside =
      !this.isInTransaction &&
      !this.connection.isBehindPooler &&
      // Outside a transaction, the workers would not know the tenant.
      !(this.connection.isCitus && this.context.hasTenant) &&
      parts.length === 1 &&
      MAY_COMMIT.has(parts[0]?.keyword ?? '');
    return this.attempt(this.deferred.splice(0), statement, isOutside);
  }

  /** Runs a query class in the open transaction, which must have its context already. */
  async runForeign(query: ForeignQuery): Promise<void> {
    const { wire } = this.connection;
    this.hooks = query.hooks;
    this.connection.isUntouched = false;
    const error = await relay(wire, query);
    for (const part of query.parts) this.recordPart(part);
    if (!error) return;
    if (wire.status !== 'T' || wire.loss) this.failure ??= error;
    throw error;
  }

  destroy(reason: Error): void {
    this.connection.wire.destroy(reason);
  }

  private get hasLegacyStrings(): boolean {
    const { byDefault, now } = this.connection.legacyStrings;
    if (this.hasContext) return now;
    return this.context.hasLegacyStrings ?? (this.isReset ? now : byDefault);
  }

  private async attempt(
    before: readonly ScriptPart[],
    statement?: Statement,
    isOutside: boolean = false,
  ): Promise<QueryResult> {
    const { wire } = this.connection;
    const wasIdle = wire.status === 'I';
    // A pooler may have lent the server's connection to others since the last transaction.
    if (wasIdle && this.connection.isBehindPooler) this.isReset = false;
    const isLight = !this.isReset && this.mayResetLightly && !isOutside && isPlain(statement);
    const plan = this.plan(before, statement, isLight, isOutside);
    const running = wire.send(plan.steps, statement ?? { hooks: this.hooks });
    const signal = statement?.signal;
    const outcome = await (signal ? cancellable(wire, running, signal) : running);
    this.record(plan, outcome, isLight, statement);
    const { error, completed, results } = outcome;
    // As in pg, a text of several statements gives an array.
    if (!error) return (results.length === 1 ? results[0] : results) as QueryResult;

    if (wire.status !== 'I' && plan.isImplicitAt(completed)) await wire.send([ROLLBACK]);
    const { code, routine } = error as ServerError;
    const failed = plan.steps[completed];
    // Each second attempt is for a statement that the server refused before running any of it.
    if (wire.status === 'I' && !wire.loss && !signal?.aborted) {
      const isOwn = failed?.role === 'reset' || failed?.role === 'context';
      if (isLight && isOwn && code !== INVALID_SCHEMA_NAME) return this.attempt(before, statement);
      const isLone = wasIdle && failed?.role === 'user' && statement?.parts.length === 1;
      if (isLone && isLight && statement.isNamed && routine === 'RevalidateCachedQuery') {
        return this.attempt(before, statement);
      }
      if (isLone && !isOutside && code === ACTIVE_TRANSACTION && failed.part?.kind === 'other') {
        this.refuseBehindPooler(error);
        return this.attempt(before, statement, true);
      }
    }
    const isAborted = signal?.aborted === true && (code === QUERY_CANCELED || code === undefined);
    const shown = isAborted ? (signal.reason as Error) : this.explain(error, failed, statement);
    if (wire.status !== 'T' || wire.loss) this.failure ??= shown;
    throw shown;
  }

  private plan(
    before: readonly ScriptPart[],
    statement: Statement | undefined,
    isLight: boolean,
    isOutside: boolean,
  ): BatchPlan {
    const plan = new BatchPlan(this.connection, this.context, this.guard, this.hasContext);
    if (isLight) plan.resetLightly();
    else if (!this.isReset) plan.resetFully();
    for (const part of before) plan.add(part);
    const script = statement && scriptOf(statement);
    if (script !== undefined && this.connection.canCheckSyntax) plan.checkSyntax(script);
    for (const part of statement?.parts ?? []) {
      if (isOutside && statement) plan.addOutsideTransaction(part, statement);
      else plan.add(part, statement);
    }
    plan.finish();
    return plan;
  }

  private record(
    { steps, hasContext }: BatchPlan,
    { error, completed }: Outcome,
    isLight: boolean,
    statement: Statement | undefined,
  ): void {
    const { connection } = this;
    const isIdle = connection.wire.status === 'I';
    if (!this.isReset) {
      this.isReset = isLight ? !error || !isIdle : completed > connection.restore.length;
      this.mayResetLightly = false;
      if (!isLight) connection.needsFullReset = !this.isReset;
    }
    this.hasContext = !isIdle && hasContext && (!error || this.hasContext || isLight);
    if (!error) this.failure = undefined;
    else if (steps[completed]?.role !== 'user') connection.prepared.forgetAll();
    else if (statement?.isNamed) connection.prepared.forgetNamed();
    steps.forEach((step, index) => {
      if (index < completed) step.passed?.();
      if (step.part) this.recordPart(step.part);
    });
  }

  private recordPart({ kind, keyword, text }: ScriptPart): void {
    if (SESSION_LOCK.test(text)) this.connection.mayHoldLocks = true;
    if (this.connection.isCitus && mayMarkWorkers(text))
      this.connection.mayHaveMarkedWorkers = true;
    if (kind !== 'other') return;
    this.connection.needsFullReset = true;
    if (keyword === 'deallocate' || keyword === 'discard') this.connection.prepared.forgetAll();
    if (MAY_CHANGE_POLICIES.has(keyword)) this.guard?.expire();
  }

  private explain(
    error: ServerError,
    failed: BatchPlan['steps'][number] | undefined,
    statement: Statement | undefined,
  ): Error {
    if (failed?.role === 'context') return this.context.explain(error);
    if (failed?.role === 'guard') return explainGuardFailure(error);
    if (failed?.role === 'syntax') placeSyntaxError(error);
    // A move of the tenant has fenced its tables.
    if (error.code === READ_ONLY && error.constraint === 'keel_move') {
      const refusal = new TenantMovingError(error.message, { cause: error });
      this.observer.onUnavailable(refusal);
      return refusal;
    }
    if (error.position !== undefined && failed?.part && statement) {
      // PostgreSQL counts characters, and from the start of the part.
      const skipped = Array.from(statement.text.slice(0, failed.part.offset)).length;
      error.position = String(Number(error.position) + skipped);
    }
    // As pg does: the stack should lead to the caller, not to the socket.
    Error.captureStackTrace(error);
    return error;
  }

  private refuseBehindPooler(cause: Error): void {
    if (!this.connection.isBehindPooler || !this.context.isEssential) return;
    throw new DbError(
      'needs-direct-connection',
      `${cause.message}, and behind a connection pooler a schema or a tenant can be set only for ` +
        'a transaction. Connect to PostgreSQL directly, or use getDsnPool() and qualified names. ' +
        "If the proxy keeps each client on one backend, set pooler: 'session'.",
      { cause },
    );
  }
}

function isPlain(statement: Statement | undefined): boolean {
  return statement?.parts.length === 1 && statement.parts[0]?.kind === 'plain';
}

function own(text: string, kind: StatementKind): ScriptPart {
  return { text, kind, offset: 0, keyword: '' };
}
