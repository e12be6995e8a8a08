import { DbError, DbUnavailableError } from '@keel/db-errors';
import { AS_TEXT, parseDsn, type Databases, type Pools } from '@keel/postgres';
import type { Client } from 'pg';

export interface DirectAccess {
  readonly pools: Pick<Pools, 'driver' | 'pgPool'>;
  readonly databases: Pick<Databases, 'borrow'>;
}

/** A client outside the pools, with what `poolFactory` sets, such as TLS or a password function. */
export async function connectDirectly({ pools }: DirectAccess, dsn: string): Promise<Client> {
  const { options } = pools.pgPool(dsn);
  const client = new pools.driver.pg.Client({
    ...options,
    // pg hides the password from a spread.
    password: options.password,
    types: AS_TEXT,
    query_timeout: undefined,
  });
  // The next query reports a lost connection.
  client.on('error', () => undefined);
  await client.connect().catch((cause: unknown) => {
    const message = `Cannot connect to ${parseDsn(dsn).place}: ${(cause as Error).message}`;
    throw new DbUnavailableError('unreachable', message, { cause });
  });
  return client;
}

/** @throws DbError behind a pooler, where neither a session's lock nor pg_dump is safe. */
export async function assertDirect({ databases }: DirectAccess, dsn: string): Promise<void> {
  const isBehindPooler = await databases.borrow({ dsn }, async (db) => {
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
    `${parseDsn(dsn).place} is a connection pooler, and copying a tenant needs a session of its ` +
      'own. Run this in a process whose DSNs point at PostgreSQL itself.',
  );
}
