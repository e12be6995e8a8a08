import type { CallerContext, Databases, DbEndpoint, PgDriver } from '@keel/postgres';
import type { Pool } from 'pg';

/** What the stand-in for a `pg.Pool` needs besides its Db. */
export interface OrmHost {
  /** pg's own class. */
  readonly Pool: typeof Pool;
  readonly driver: PgDriver;
  readonly context: CallerContext;
  readonly databases: Pick<Databases, 'borrow'>;
  /** The databases that the app has named so far, each with its way in. */
  knownEndpoints(): Iterable<DbEndpoint>;
  logError(message: string, error: unknown): void;
}
