// What this library knows about pg beyond its documented API is in this file and, for query
// classes, in ../relay. The pool manager's pg-internals and pg-pool suites fail if any of it moves.
import type { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import { DbError } from '@keel/db-errors';
import type Pg from 'pg';
import type { CustomTypesConfig, FieldDef, PoolClient, QueryResult, Submittable } from 'pg';
import { SYNC, type WireValue } from './messages.js';
import { layerTypes, type QueryHooks } from './query-hooks.js';

export type PgModule = typeof Pg;

/** Idle, in a transaction, or in a failed one. */
export type TransactionStatus = 'I' | 'T' | 'E';

/** The messages that run one statement. */
export interface WireStep {
  readonly bytes: Buffer;
  /** Only the caller's own statements have their results read. */
  readonly role: 'reset' | 'context' | 'guard' | 'syntax' | 'control' | 'user';
}

export interface RowFormat {
  readonly rowMode?: 'array' | undefined;
  readonly types?: CustomTypesConfig | undefined;
  readonly hooks?: QueryHooks | undefined;
}

/** What has the connection until the server is ready for the next query. */
export interface RoundTrip extends Submittable {
  readonly isSubmitted: boolean;
  error: Error | undefined;
  handleNotice(notice: object): void;
  finish(): void;
}

export interface Outcome {
  readonly results: QueryResult[];
  readonly error: Error | undefined;
  /** How many steps completed. PostgreSQL skips every step after one that fails. */
  readonly completed: number;
}

interface ClientInternals {
  readonly connection: EventEmitter & { readonly stream: Duplex };
  readonly processID: number;
  readonly secretKey: number;
}

interface ResultBuilder extends QueryResult {
  addFields(fields: FieldDef[]): void;
  parseRow(texts: readonly (string | null)[]): object;
  addCommandComplete(message: object): void;
}

type ResultClass = new (rowMode: string | undefined, types: CustomTypesConfig) => ResultBuilder;

interface ResultFormat extends RowFormat {
  readonly Result: ResultClass;
  readonly types: CustomTypesConfig;
}

const QUERY_CANCELED = '57014';

const ignore = (): void => undefined;

/** pg's conversion of a parameter, which it reveals only to the connection that it binds on. */
export function valueMapperOf(pg: PgModule): (value: unknown) => WireValue {
  let mapper: ((value: unknown) => WireValue) | undefined;
  const recorder = {
    ...{ parsedStatements: {}, submittedNamedStatements: {}, stream: {} },
    ...{ parse: ignore, describe: ignore, execute: ignore, sync: ignore },
    bind: ({ valueMapper }: { valueMapper: typeof mapper }) => (mapper = valueMapper),
  };
  new pg.Query('SELECT $1', [0]).submit(recorder as never);
  if (!mapper) throw new DbError('unsupported-driver', 'This pg is not supported. Use pg 8.');
  return mapper;
}

/** The error for a COPY that has no stream at this end. */
export function copyRefusal(direction: 'FROM STDIN' | 'TO STDOUT'): DbError {
  return new DbError(
    'unsupported-statement',
    `COPY ${direction} is not supported as a plain query. Use pg-copy-streams with asPgPool().`,
  );
}

/** Sends batches of statements under one Sync on a pg client, and follows the session's state. */
export class Wire {
  status: TransactionStatus = 'I';
  /** Why the connection is of no more use. */
  loss: Error | undefined;
  /** The cancel requests that have been sent for it, and how many of them have stopped a statement. */
  cancelsSent = 0;
  cancelsSpent = 0;
  onLoss: (() => void) | undefined;
  /** Called for each setting whose change the server reports. */
  onSetting: ((name: string, value: string) => void) | undefined;
  /** Settles when the socket has closed. */
  readonly closed: Promise<void>;
  private readonly internals: ClientInternals;
  private batch: RoundTrip | undefined;

  constructor(
    readonly client: PoolClient,
    private readonly pg: PgModule,
  ) {
    this.internals = client as unknown as ClientInternals;
    const { connection } = this.internals;
    client.on('error', (error) => this.destroy(error));
    client.on('notice', (notice) => this.batch?.handleNotice(notice));
    this.closed = new Promise((resolve) => connection.once('end', resolve));
    // pg tells a failed query nothing of the ReadyForQuery that follows, so this listens itself,
    // and ahead of pg, which may submit the next query from its own listener.
    connection.prependListener('readyForQuery', ({ status }: { status: TransactionStatus }) => {
      this.status = status;
      if (this.batch?.isSubmitted) this.settle();
    });
    connection.on('errorMessage', ({ code, message }: Error & { code?: string }) => {
      // statement_timeout has the same code. In another language, no request counts as spent.
      const isRequested = code === QUERY_CANCELED && message.includes('user request');
      if (isRequested && this.cancelsSpent < this.cancelsSent) this.cancelsSpent += 1;
    });
    connection.on(
      'parameterStatus',
      (status: { parameterName: string; parameterValue: string }) => {
        this.onSetting?.(status.parameterName, status.parameterValue);
      },
    );
  }

  get isBusy(): boolean {
    return this.batch !== undefined;
  }

  /** What a cancel request must quote. A pooler makes both up. */
  get backendKey(): { processId: number; secretKey: number } {
    return { processId: this.internals.processID, secretKey: this.internals.secretKey };
  }

  /** One round trip. It never rejects: a failure is part of the outcome. */
  send(
    steps: readonly WireStep[],
    { rowMode, hooks, types = layerTypes(this.client, hooks) }: RowFormat = {},
  ): Promise<Outcome> {
    if (this.loss) return Promise.resolve({ results: [], error: this.loss, completed: 0 });
    const Result = this.pg.Result as unknown as ResultClass;
    return new Promise((resolve) => {
      this.start(new Batch(this, steps, { Result, rowMode, types, hooks }, resolve));
    });
  }

  start(trip: RoundTrip): void {
    this.batch = trip;
    this.client.query(trip);
  }

  /** Drops the socket, which makes the server roll back, and fails the batch under way. */
  destroy(reason: Error): void {
    if (this.loss) return;
    this.loss = this.batch?.error ?? reason;
    this.internals.connection.stream.destroy();
    if (this.batch) this.batch.error = this.loss;
    this.settle();
    this.onLoss?.();
  }

  private settle(): void {
    const { batch } = this;
    this.batch = undefined;
    batch?.finish();
  }
}

/** The handlers that pg calls on its active query. */
class Batch implements RoundTrip {
  isSubmitted = false;
  error: Error | undefined;
  /** Under `query_timeout`, pg wraps this so that a call stops the timer. An older pg needs one here. */
  callback = ignore;
  private readonly results: QueryResult[] = [];
  private current: ResultBuilder | undefined;
  private completed = 0;

  constructor(
    private readonly wire: Wire,
    private readonly steps: readonly WireStep[],
    private readonly format: ResultFormat,
    private readonly resolve: (outcome: Outcome) => void,
  ) {}

  submit({ stream }: { stream: Duplex }): void {
    this.isSubmitted = true;
    const parts = this.steps.map((step) => step.bytes);
    parts.push(SYNC);
    stream.write(Buffer.concat(parts));
  }

  finish(): void {
    this.callback();
    this.resolve({ results: this.results, error: this.error, completed: this.completed });
  }

  handleRowDescription({ fields }: { fields: FieldDef[] }): void {
    try {
      const result = this.newResult();
      result.addFields(fields);
      this.current = result;
    } catch (error) {
      this.error ??= error as Error;
    }
  }

  handleDataRow({ fields }: { fields: (string | null)[] }): void {
    const { current } = this;
    if (!current || this.error) return;
    try {
      const row = current.parseRow(fields);
      if (this.format.hooks?.onRow?.(row, current) !== false) current.rows.push(row);
    } catch (error) {
      this.error ??= error as Error;
    }
  }

  handleCommandComplete(message?: object): void {
    if (this.steps[this.completed++]?.role !== 'user') return;
    const result = this.current ?? this.newResult();
    if (message) result.addCommandComplete(message);
    this.results.push(result);
    this.current = undefined;
  }

  handleNotice(notice: object): void {
    // A commit runs deferred triggers, and past the last step comes the batch's own commit.
    const role = this.steps[this.completed]?.role ?? 'control';
    if (role === 'user' || role === 'control') this.format.hooks?.onNotice?.(notice);
  }

  handleEmptyQuery(): void {
    this.handleCommandComplete();
  }

  handleError(error: Error): void {
    this.error ??= error;
    // After the server's own errors comes ReadyForQuery or the end of the socket.
    if (!('severity' in error)) this.wire.destroy(error);
  }

  handleCopyInResponse(): void {
    this.wire.destroy(copyRefusal('FROM STDIN'));
  }

  handleCopyData(): void {
    this.error ??= copyRefusal('TO STDOUT');
  }

  handleReadyForQuery(): void {
    // Wire has settled this batch already.
  }

  private newResult(): ResultBuilder {
    const { Result, rowMode, types } = this.format;
    return new Result(rowMode, types);
  }
}
