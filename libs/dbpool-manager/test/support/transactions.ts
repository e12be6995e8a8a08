import type { Db } from 'nest-keel/dbpool-manager';
import { NOTES, useManagers, usePostgres } from './database.js';

export const add = (db: Db, body: string) => db.query('INSERT INTO notes VALUES ($1)', [body]);
export const fail = () => Promise.reject(new Error('failed on purpose'));

/** Tenants and two named pools on one connection, with empty tables for each test. */
export function useTransactions() {
  const postgres = usePostgres(`${NOTES}
  CREATE TABLE public.late (x int UNIQUE DEFERRABLE INITIALLY DEFERRED);`);
  const start = useManagers();
  const startWith = (options = {}, providers: any[] = []) =>
    start(
      {
        tenants: postgres.tenants(),
        pools: { main: { dsn: postgres.dsn }, other: { dsn: postgres.dsn, schema: 'b' } },
        maxConnections: 1,
        ...options,
      },
      { providers },
    );
  beforeEach(() => postgres.asOwner('TRUNCATE a.notes, b.notes, public.notes'));
  return { postgres, startWith };
}
