import pg from 'pg';
import { NOTES, useManagers, usePostgres } from './database.js';

/** In each schema: `once` fails at the commit, and `slow` makes the commit take a while. */
export const AT_COMMIT = `
  CREATE FUNCTION public.linger() RETURNS trigger LANGUAGE plpgsql
    AS $$ BEGIN PERFORM pg_sleep(0.05); RAISE NOTICE 'committing'; RETURN NULL; END $$;
  ${['a', 'b']
    .map(
      (schema) => `
      CREATE TABLE ${schema}.once (n int UNIQUE DEFERRABLE INITIALLY DEFERRED);
      CREATE TABLE ${schema}.slow (n int);
      CREATE SEQUENCE ${schema}.runs;
      CREATE CONSTRAINT TRIGGER linger AFTER INSERT ON ${schema}.slow INITIALLY DEFERRED
        FOR EACH ROW EXECUTE FUNCTION public.linger();`,
    )
    .join('')}`;

type Work<T> = (client: pg.PoolClient, pool: pg.Pool) => T | Promise<T>;

/** Tenant `a` through `asPgPool()` on one connection, and schema `b` through plain pg. */
export function useBesidePg() {
  const postgres = usePostgres(`${NOTES} ${AT_COMMIT}`);
  const startManager = useManagers();
  const start = (options = {}) =>
    startManager({ tenants: postgres.tenants(), maxConnections: 1, ...options });
  afterEach(() =>
    postgres.asAdmin(`DELETE FROM a.notes; DELETE FROM b.notes; DELETE FROM a.once;
      DELETE FROM b.once; DELETE FROM a.slow; DELETE FROM b.slow`),
  );

  async function on<T>(pool: pg.Pool, work: Work<T>) {
    const client = await pool.connect();
    try {
      return await work(client, pool);
    } finally {
      client.release();
    }
  }

  /** Expects the work to give the same on both, and gives that. */
  async function likePg<T>(work: Work<T>) {
    const plain = new pg.Pool({ connectionString: postgres.dsn, options: '-c search_path=b' });
    const expected = await on(plain, work).finally(() => plain.end());
    expect(await on((await start()).a.asPgPool(), work)).toEqual(expected);
    expect(await postgres.notes('a')).toEqual(await postgres.notes('b'));
    return expected;
  }
  return { postgres, start, likePg };
}

/** What a caller can see of a query's results, or of its error. */
export function outcomeOf(running: Promise<any>): Promise<any> {
  const visible = ({ command, rowCount, rows }: pg.QueryResult) => ({ command, rowCount, rows });
  return running.then(
    (result) => (Array.isArray(result) ? result.map(visible) : visible(result)),
    (error: unknown) => {
      const { code, message, position, where } = error as pg.DatabaseError;
      return { code, message, position, where };
    },
  );
}
