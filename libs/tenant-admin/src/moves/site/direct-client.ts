import { DbError, DbUnavailableError } from '@keel/db-errors';
import {
  AS_TEXT,
  endpointOf,
  parseDsn,
  reasonOf,
  type Databases,
  type DbEndpoint,
  type Pools,
} from '@keel/postgres';
import type { Client } from 'pg';

export interface DirectAccess {
  readonly pools: Pick<Pools, 'driver' | 'newClient'>;
  readonly databases: Pick<Databases, 'borrow'>;
}

/** A client outside the pools, with what `poolFactory` sets, such as TLS or a password function. */
export async function connectDirectly(
  { pools }: DirectAccess,
  endpoint: DbEndpoint,
): Promise<Client> {
  const client = pools.newClient(endpoint, { types: AS_TEXT, query_timeout: undefined });
  // The next query reports a lost connection.
  client.on('error', () => undefined);
  await client.connect().catch((cause: unknown) => {
    const message = `Cannot connect to ${parseDsn(endpoint).place}: ${reasonOf(cause as Error)}`;
    throw new DbUnavailableError('unreachable', message, { cause });
  });
  return client;
}

/** @throws DbError behind a pooler, where neither a session's lock nor pg_dump is safe. */
export async function assertDirect(
  { databases }: DirectAccess,
  endpoint: DbEndpoint,
): Promise<void> {
  const isBehindPooler = await databases.borrow(endpointOf(endpoint), async (db) => {
    const connection = await db.connect();
    try {
      return connection.isBehindPooler;
    } finally {
      connection.release();
    }
  });
  if (!isBehindPooler) return;
  throw new DbError(
    'needs-direct-connection',
    `${parseDsn(endpoint).place} is a connection pooler, and copying a tenant needs a session of its ` +
      'own. Run this in a process whose DSNs point at PostgreSQL itself, or set ' +
      "pooler: 'session' if the proxy keeps each client on one backend.",
  );
}
