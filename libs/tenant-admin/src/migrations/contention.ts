import { setTimeout as sleep } from 'node:timers/promises';
import type { Db } from '@keel/postgres';
import type { MigrationsSchema } from './migrations.options.js';
import { lockKey } from './schema-lock.js';

export const LOCK_NOT_AVAILABLE = '55P03';

const UNIQUE_VIOLATION = '23505';
const DEADLOCK = '40P01';
const RACE_RETRIES = 5;
const FIRST_PAUSE = 50;
const LONGEST_PAUSE = 5_000;
const DATABASE_LOCK = lockKey('migrations');

type Patience = Pick<MigrationsSchema, 'lockTimeout' | 'lockRetries'>;

interface ServerError {
  readonly code?: string;
  readonly schema?: string;
  readonly routine?: string;
}

/**
 * Runs a transaction again after it has waited too long for a lock, or has lost a race with another
 * tenant for something of the whole database, such as an extension.
 * @param attempt Is given what its transaction must call first.
 */
export async function despiteContention<T>(
  { lockTimeout, lockRetries }: Patience,
  attempt: (takeTurn: (db: Db) => Promise<unknown>) => Promise<T>,
): Promise<T> {
  let [races, timeouts] = [0, 0];
  // A file that has lost twice runs with no other beside it, so it cannot lose for ever.
  const takeTurn = (db: Db): Promise<unknown> =>
    db.query(`SELECT pg_advisory_xact_lock${races > 1 ? '' : '_shared'}($1)`, [DATABASE_LOCK]);
  for (;;) {
    try {
      return await attempt(takeTurn);
    } catch (error) {
      const cause = Object((error as Error).cause ?? error) as ServerError;
      if (isRace(cause) && races++ < RACE_RETRIES) continue;
      const hasTimedOut = cause.code === LOCK_NOT_AVAILABLE && lockTimeout !== undefined;
      if (!hasTimedOut || timeouts >= lockRetries) throw error;
      // The reads that have queued behind the statement get through meanwhile.
      await sleep(Math.min(FIRST_PAUSE * 2 ** timeouts++, LONGEST_PAUSE));
    }
  }
}

function isRace({ code, schema, routine }: ServerError): boolean {
  if (code === UNIQUE_VIOLATION) return schema === 'pg_catalog';
  // "tuple concurrently updated" has no code of its own.
  return code === DEADLOCK || routine === 'simple_heap_update' || routine === 'simple_heap_delete';
}
