import { AsyncResource } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import { DbError } from '@keel/db-errors';
import type { QueryResult } from 'pg';
import type { PgModule } from '../wire/pg-internals.js';

interface QueryInternals extends EventEmitter {
  readonly _rowMode?: string;
  readonly callback?: (error: Error | null, result?: QueryResult) => void;
}

/** A `pg.Query`, which holds only a config and listeners and so can run as an ordinary query. */
export class PgQuery {
  private readonly caller = new AsyncResource('PgQuery');

  private constructor(private readonly query: QueryInternals) {}

  /** Undefined for anything else, a subclass included, since that may speak for itself. */
  static from(pg: PgModule, query: object): PgQuery | undefined {
    const isExact = Object.getPrototypeOf(query) === pg.Query.prototype;
    return isExact ? new PgQuery(query as QueryInternals) : undefined;
  }

  /** @throws if pg no longer keeps a query's config, or takes a socket, as this folder expects. */
  static checkInternals(pg: PgModule): void {
    const config = { text: 'SELECT $1', values: [0], rowMode: 'array' };
    const kept = PgQuery.from(pg, new pg.Query(config))?.config;
    const stream = {};
    const holds =
      Object.entries(config).every(([key, value]) => kept?.[key] === value) &&
      new pg.Connection({ stream } as never).stream === stream;
    if (!holds) throw new DbError('unsupported-driver', 'This pg is not supported. Use pg 8.');
  }

  get config(): Record<string, unknown> {
    return { ...(this.query as object), rowMode: this.query._rowMode };
  }

  /** As in pg, rows that go to a listener are kept only for a callback. */
  readonly onRow = (row: object, result: QueryResult): boolean => {
    const isHeard = this.caller.runInAsyncScope(() => this.query.emit('row', row, result));
    return !isHeard || Boolean(this.query.callback);
  };

  succeed(result: QueryResult): void {
    this.query.callback?.(null, result);
    this.query.emit('end', result);
  }

  fail(error: Error): void {
    if (this.query.callback) this.query.callback(error);
    else this.query.emit('error', error);
  }
}
