import { AsyncResource } from 'node:async_hooks';
import { Stream } from 'node:stream';
import { DbError } from '@keel/db-errors';
import type { CustomTypesConfig, Submittable } from 'pg';
import type { ScriptPart } from '../sql/script.js';
import type { PgModule } from '../wire/pg-internals.js';
import { layerTypes, type QueryHooks } from '../wire/query-hooks.js';
import { StandInConnection } from './stand-in-connection.js';

type Done = (error?: Error) => void;

interface Closable {
  close(done?: Done): Promise<void> | undefined;
}

/** A query that speaks the protocol itself, such as a cursor or a COPY stream. */
export interface QueryClass extends Submittable {
  callback?: unknown;
  readonly query_timeout?: unknown;
  /** Where pg puts a client's parsers. */
  readonly _result?: { _types?: CustomTypesConfig };
  /** The pg-cursor inside a pg-query-stream. */
  readonly cursor?: unknown;
}

/**
 * One run of a query class. It is submitted at once, as on an idle pg client, but to a stand-in.
 * It hears that it has ended only through `report`, which leaves time for a commit in between.
 */
export class ForeignQuery {
  readonly standIn: StandInConnection;
  /** Why it cannot be run at all. */
  readonly refusal: Error | undefined;
  private readonly aborter = new AbortController();
  /** The socket's own async context is that of whoever opened it, who may be another tenant. */
  private readonly caller = new AsyncResource('ForeignQuery');
  private readonly cursor: Closable | undefined;
  private readonly closers: Done[] = [];
  private completion: object | undefined;
  private isReported = false;

  constructor(
    pg: PgModule,
    readonly query: QueryClass,
    readonly hooks: QueryHooks,
  ) {
    this.standIn = new StandInConnection(pg);
    this.cursor = [query, query.cursor].find(isCursor);
    // pg-cursor's own close() cannot fail, and closing is what commits a half-read write.
    if (this.cursor) this.cursor.close = this.close.bind(this);
    this.refusal = this.submit();
    if (query instanceof Stream && this.standIn.socket.isTakenOver) {
      query.once('close', () => this.stopReading());
    }
  }

  get parts(): readonly ScriptPart[] {
    return this.standIn.parts;
  }

  /** Aborts when nobody is left to read what the server is sending. */
  get signal(): AbortSignal {
    return this.aborter.signal;
  }

  useTypes(types: CustomTypesConfig): void {
    const result = this.query._result;
    if (result) result._types ??= layerTypes(types, this.hooks);
  }

  /** Calls one of the handlers that pg calls on its active query. */
  call(handler: string, ...args: unknown[]): void {
    const method: unknown = Reflect.get(this.query, handler);
    if (typeof method !== 'function') {
      const message = `This query class has no ${handler}(), so it cannot run this statement.`;
      throw new DbError('unsupported-statement', message);
    }
    this.caller.runInAsyncScope(method as () => void, this.query, ...args, this.standIn.connection);
  }

  emit(event: string, message?: object): void {
    this.caller.runInAsyncScope(() => this.standIn.connection.emit(event, message));
  }

  /** @param message Undefined for an empty query. */
  complete(message?: object): void {
    if (this.cursor) {
      // Once told, a cursor counts as done and ignores errors.
      this.completion = message;
      this.standIn.conclude();
    } else if (message) this.call('handleCommandComplete', message);
    else this.call('handleEmptyQuery');
  }

  copyOut(message: { chunk: Buffer }): void {
    const { socket } = this.standIn;
    if (this.signal.aborted) return;
    if (socket.isTakenOver) this.caller.runInAsyncScope(() => socket.feed('d', message.chunk));
    else this.call('handleCopyData', message);
  }

  /** Tells the query how it has ended. */
  report(error?: Error): void {
    const { socket } = this.standIn;
    this.isReported = true;
    socket.detach();
    if (this.signal.aborted) return;
    try {
      if (error) {
        socket.discardUnread();
        this.call('handleError', error);
      } else {
        if (this.completion) this.call('handleCommandComplete', this.completion);
        if (socket.isTakenOver) socket.feed('c');
        this.call('handleReadyForQuery');
      }
    } finally {
      setImmediate(() => {
        this.emit('readyForQuery');
        for (const done of this.closers) done(error);
      });
    }
  }

  /** Ends a query that waits for its owner, who has gone. */
  abandon(onError: Done): void {
    const { query } = this;
    if (this.isReported) return;
    if (!(query instanceof Stream)) return void this.cursor?.close()?.catch(onError);
    const stream = query as Stream & { writableEnded?: boolean; destroy?(): void };
    if (stream.listenerCount('error') === 0) stream.on('error', onError);
    if (!stream.writableEnded) stream.destroy?.();
  }

  private submit(): Error | undefined {
    try {
      const submit = this.query.submit as (connection: unknown) => unknown;
      const refusal = submit.call(this.query, this.standIn.connection);
      return refusal instanceof Error ? refusal : undefined;
    } catch (error) {
      return error as Error;
    }
  }

  private close(done?: Done): Promise<void> | undefined {
    if (!done) {
      return new Promise((resolve, reject) => {
        void this.close((error) => (error ? reject(error) : resolve()));
      });
    }
    if (this.isReported) setImmediate(done);
    else this.closers.push(AsyncResource.bind(done));
    this.standIn.conclude();
    return undefined;
  }

  private stopReading(): void {
    if (this.isReported) return;
    this.aborter.abort(new DbError('stream-closed', 'A COPY TO was closed before its end.'));
    this.standIn.socket.discardUnread();
  }
}

function isCursor(candidate: unknown): candidate is Closable {
  const { read, close } = Object(candidate) as Record<string, unknown>;
  return (
    typeof read === 'function' && typeof close === 'function' && !(candidate instanceof Stream)
  );
}
