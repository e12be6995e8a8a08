import { DbError } from '@keel/db-errors';
import {
  controlsTransaction,
  HOOKS,
  isExtended,
  splitScript,
  type DbHandle,
  type ForeignQuery,
  type ScriptPart,
} from '@keel/postgres';
import type { QueryResult } from 'pg';
import { sendVetted } from '../safeguards/send-vetted.js';
import { ClientTransaction } from './client-transaction.js';
import type { OrmHost } from './orm-host.js';
import type { Query } from './query-call.js';
import { queryOrStartUp } from './start-up-queries.js';
import { readCommand, type TransactionCommand } from './transaction-command.js';

/** One transaction command of a text, or all the statements between two of them. */
interface Stretch {
  readonly start: number;
  end: number;
  readonly command: TransactionCommand | undefined;
}

/** Runs a client's queries, one at a time, as a session of PostgreSQL's would. */
export class ClientSession {
  readonly transaction: ClientTransaction;
  /** Why a cursor or a stream that is still open must not commit. */
  discardReason: Error | undefined;

  constructor(
    private readonly db: DbHandle,
    private readonly host: OrmHost,
  ) {
    this.transaction = new ClientTransaction(db, host);
  }

  async run(query: Query): Promise<QueryResult> {
    const parts = splitScript(query.text);
    refuseListen(parts);
    const [first] = parts;
    if (first && parts.length === 1) return await this.runOne(query, readCommand(first));
    const isRefused = Boolean(query.values?.length) || isExtended(query);
    if (isRefused || !this.steersTransaction(parts)) return await this.send(query);
    // As in pg, a text of several statements gives an array.
    return (await this.runScript(query, stretchesOf(parts))) as unknown as QueryResult;
  }

  /** Settles when the query is saved, or is part of a transaction that will decide that. */
  async runForeign(query: ForeignQuery): Promise<void> {
    if (query.refusal) throw query.refusal;
    refuseListen(query.parts);
    const joined = this.transaction.use() ?? this.db.joined();
    if (joined) {
      await lendTo(query, joined);
      return;
    }
    // The tenant's context lasts only as long as a transaction does.
    const own = this.db.begin();
    try {
      await lendTo(query, own);
      if (this.discardReason) throw this.discardReason;
    } catch (error) {
      await own.rollback();
      throw error;
    }
    await own.commit();
  }

  private async runOne(
    query: Query,
    command: TransactionCommand | undefined,
  ): Promise<QueryResult> {
    const isObeyed = command && (await this.transaction.obey(command));
    return isObeyed ? resultOf(command) : await this.send(query);
  }

  private send(query: Query): Promise<QueryResult> {
    const handle = this.transaction.use();
    return sendVetted(query, this.db, handle, () =>
      handle ? handle.query(query) : queryOrStartUp(this.db, this.host, query, query.values),
    );
  }

  /** False also for a text that ends the transactions it starts, which a Db runs in one go. */
  private steersTransaction(parts: readonly ScriptPart[]): boolean {
    const last = parts.findLast(controlsTransaction);
    if (this.transaction.status !== 'I') return last !== undefined || parts[0]?.kind === 'mode';
    if (!last) return false;
    return last.kind === 'begin' || last.chains === true || this.db.joined() !== undefined;
  }

  private async runScript(query: Query, stretches: readonly Stretch[]): Promise<QueryResult[]> {
    const { transaction } = this;
    const results: (QueryResult | QueryResult[])[] = [];
    let isChecked = false;
    // Statements that come before a command, and in no transaction, share their fate with it.
    let isImplicit = false;
    try {
      for (const [index, stretch] of stretches.entries()) {
        const { command } = stretch;
        const isOpen = transaction.status !== 'I';
        // No query may precede SET TRANSACTION, and a failed transaction takes none.
        if (!isChecked && transaction.status !== 'E' && !(isOpen && command?.verb === 'SET')) {
          await this.send({ text: 'SELECT 1', [HOOKS]: { script: query.text } });
          isChecked = true;
        }
        const opens = command?.verb === 'BEGIN' || command?.verb === 'START';
        const ends = command !== undefined && 'chains' in command;
        if (!isOpen && !opens && !ends && index < stretches.length - 1) {
          transaction.begin({});
          isImplicit = true;
        }
        if (isImplicit && opens) results.push(this.adopt(command));
        else results.push(await this.runStretch(query, stretch));
        if (opens || ends) isImplicit = false;
      }
    } catch (error) {
      if (isImplicit) await transaction.end('ROLLBACK');
      throw error;
    }
    if (isImplicit) await transaction.end('COMMIT');
    return results.flat();
  }

  /** A BEGIN makes the statements before it in its text a part of its transaction. */
  private adopt(command: TransactionCommand): QueryResult {
    if (!('options' in command) || Object.keys(command.options).length === 0)
      return resultOf(command);
    const message = 'A BEGIN that sets modes must come before the other statements of its text.';
    throw new DbError('unsupported-statement', message);
  }

  private async runStretch(query: Query, { start, end, command }: Stretch): Promise<QueryResult> {
    const text = query.text.slice(start, end);
    try {
      return await this.runOne({ ...query, text, name: undefined }, command);
    } catch (error) {
      const placed = Object(error) as { position?: string };
      if (placed.position !== undefined && !command) {
        // PostgreSQL counts characters.
        const skipped = Array.from(query.text.slice(0, start)).length;
        placed.position = String(Number(placed.position) + skipped);
      }
      throw error;
    }
  }
}

/** LISTEN would succeed, and the next reset would undo it before any notification came. */
export function refuseListen(parts: readonly ScriptPart[]): void {
  if (!parts.some(({ keyword }) => keyword === 'listen')) return;
  const message = 'LISTEN needs a connection that nobody shares. Use a pg.Client of your own.';
  throw new DbError('unsupported-statement', message);
}

function stretchesOf(parts: readonly ScriptPart[]): Stretch[] {
  const stretches: Stretch[] = [];
  for (const part of parts) {
    const command = readCommand(part);
    const end = part.offset + part.text.length;
    const last = stretches.at(-1);
    if (last && !last.command && !command) last.end = end;
    else stretches.push({ start: part.offset, end, command });
  }
  return stretches;
}

function resultOf({ verb }: TransactionCommand): QueryResult {
  return { command: verb, rowCount: null, oid: 0, fields: [], rows: [] };
}

async function lendTo(query: ForeignQuery, transaction: DbHandle): Promise<void> {
  const loan = await transaction.borrowClient();
  try {
    await loan.session.runForeign(query);
  } finally {
    loan.release();
  }
}
