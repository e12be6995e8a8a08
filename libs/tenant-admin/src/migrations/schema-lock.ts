import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { DbError } from '@keel/db-errors';
import type { Db, DbHandle } from '@keel/postgres';

const FIRST_PAUSE = 10;
const LONGEST_PAUSE = 500;

type Attempt<T> = { readonly result: T } | undefined;

/**
 * The advisory lock that lets one instance at a time change a schema. Waiters poll, because a
 * blocked statement keeps a snapshot, which the holder's CREATE INDEX CONCURRENTLY would wait for.
 */
export class SchemaLock {
  private readonly key: string;

  constructor(
    private readonly db: DbHandle,
    schema: string,
  ) {
    this.key = lockKey(`schema:${schema}`);
  }

  inTransaction<T>(work: (transaction: Db) => Promise<T>): Promise<T> {
    const attempt = async (transaction: Db): Promise<Attempt<T>> =>
      (await this.ask(transaction, 'pg_try_advisory_xact_lock'))
        ? { result: await work(transaction) }
        : undefined;
    // At a stricter level, the snapshot could be older than the last holder's commit.
    return poll(() => this.db.transaction(attempt, { isolationLevel: 'read committed' }));
  }

  /** The same lock, for work that no transaction may hold. */
  inSession<T>(work: (connection: Db) => Promise<T>): Promise<T> {
    return poll(async () => {
      const connection = await this.db.connect();
      try {
        if (connection.isBehindPooler) throw needsDirectConnection();
        if (!(await this.ask(connection, 'pg_try_advisory_lock'))) return undefined;
        return { result: await work(connection) };
      } finally {
        // The pool unlocks what a connection comes back with.
        await connection[Symbol.asyncDispose]();
      }
    });
  }

  private ask(db: Db, lockFunction: string): Promise<boolean> {
    return db.exists(`SELECT WHERE pg_catalog.${lockFunction}($1::bigint)`, [this.key]);
  }
}

/** The number of the advisory lock that has this name. */
export function lockKey(name: string): string {
  return String(createHash('sha256').update(`nest-keel:${name}`).digest().readBigInt64BE());
}

async function poll<T>(attempt: () => Promise<Attempt<T>>): Promise<T> {
  for (let pause = FIRST_PAUSE; ; pause = Math.min(2 * pause, LONGEST_PAUSE)) {
    const done = await attempt();
    if (done) return done.result;
    await sleep(pause);
  }
}

function needsDirectConnection(): DbError {
  return new DbError(
    'needs-direct-connection',
    'A migration that runs outside a transaction needs a session of its own, which a connection ' +
      'pooler does not promise. Run it from a process that connects to PostgreSQL directly.',
  );
}
