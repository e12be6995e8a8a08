import { NOTES, useManagers, usePostgres } from './database.js';

export const CONTEXT = `SELECT current_schemas(false)::text[] AS path,
  coalesce(current_setting('app.current_tenant', true), '') AS tenant`;
export const OF_A = { path: ['a'], tenant: 'a' };

/** Two tenants and a named pool that must take turns on one connection. */
export function useOneConnection(setup = '') {
  const postgres = usePostgres(`${NOTES} ${setup}
  INSERT INTO a.notes VALUES ('of a'); INSERT INTO b.notes VALUES ('of b');
  INSERT INTO public.notes VALUES ('of public');`);
  const start = useManagers();
  const startOne = (options = {}) =>
    start({
      tenants: postgres.tenants(),
      pools: { main: { dsn: postgres.dsn } },
      maxConnections: 1,
      ...options,
    });
  return { postgres, startOne };
}
