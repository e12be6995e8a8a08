import { DbError } from '@keel/db-errors';
import { relyOn } from '@keel/platform';
import { PrismaPg } from '@prisma/adapter-pg';
import type { Pool, PoolClient, QueryConfig, QueryResult } from 'pg';
import { fromTenantPrisma } from '../safeguards/prisma-adapter.js';
import type { Dispatches } from './dispatches.js';
import type { SchemaMarker } from './schema-marker.js';

/** What Prisma sends for an interactive transaction, outside any call. None of it reads a table. */
const TRANSACTION_CONTROL = /^(?:BEGIN|SET TRANSACTION|COMMIT|ROLLBACK|SAVEPOINT|RELEASE)\b/;

/** The adapter listens only for the errors of idle connections, which are the manager's. */
const NO_EVENTS = { on: () => undefined, removeListener: () => undefined };

/** Prisma's own adapter, on a pool that takes the marker out of each statement. */
export function createAdapter(pool: Pool, marker: SchemaMarker, dispatches: Dispatches): PrismaPg {
  const queryOn =
    (target: Pool | PoolClient) =>
    async (given: string | QueryConfig): Promise<QueryResult> => {
      const query = typeof given === 'string' ? { text: given } : given;
      const dispatch = dispatches.current;
      if (!dispatch && !TRANSACTION_CONTROL.test(query.text)) throw strayStatement();
      try {
        return await target.query(fromTenantPrisma({ ...query, text: marker.strip(query.text) }));
      } catch (error) {
        dispatch?.failures.set((Object(error) as { code?: unknown }).code, error);
        throw error;
      }
    };
  const connect = async (): Promise<object> => {
    const client = await pool.connect();
    return { ...NO_EVENTS, query: queryOn(client), release: () => client.release() };
  };
  const adapter = new PrismaPg(pool, { schema: marker.name });
  // The constructor takes the pool of another copy of pg for settings, and would connect by itself.
  relyOn('@prisma/adapter-pg', 'it keeps its pool in another way', () => 'externalPool' in adapter);
  Reflect.set(adapter, 'externalPool', { ...NO_EVENTS, query: queryOn(pool), connect });
  return adapter;
}

function strayStatement(): DbError {
  return new DbError(
    'unsupported-orm',
    'This statement did not come from the client that tenantPrisma returned, so its tenant is ' +
      'not known. Give the adapter to that one client, and run no query before it is returned.',
  );
}
