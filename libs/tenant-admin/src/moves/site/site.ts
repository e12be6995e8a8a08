import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { DbError } from '@keel/db-errors';
import { parseDsn, quoteIdentifier, type DbTarget } from '@keel/postgres';
import type { Client } from 'pg';
import { lockKey } from '../../migrations/schema-lock.js';
import { assertDirect, connectDirectly, type DirectAccess } from './direct-client.js';

const PAUSE = 100;
const FIRST_LOCK_WAIT = 250;
const LONGEST_LOCK_WAIT = 4_000;
const LOCK_FAILURES = new Set(['55P03', '40P01']);

/**
 * No limit that suits requests ends a copy, and every name is printed with its schema. The server
 * soon notices a mover whose machine has gone, and frees its locks.
 */
export const SESSION_SET_UP = `SELECT pg_catalog.set_config(name, value, false) FROM (VALUES
  ('statement_timeout', '0'), ('lock_timeout', '0'), ('transaction_timeout', '0'),
  ('idle_in_transaction_session_timeout', '0'), ('idle_session_timeout', '0'),
  ('default_transaction_isolation', 'read committed'), ('synchronous_commit', 'on'),
  ('tcp_keepalives_idle', '10'), ('tcp_keepalives_interval', '5'), ('tcp_keepalives_count', '4'),
  ('jit', 'off'), ('row_security', 'on'), ('search_path', '')) wanted (name, value)
  WHERE pg_catalog.current_setting(name, true) IS NOT NULL`;

export interface SiteAccess extends DirectAccess {
  /** The longest wait for a lock, in milliseconds. */
  readonly timeout: number;
}

/** A target's schema, on a session of its own as the role in its DSN. */
export class Site {
  /** The server and the database. */
  readonly place: string;
  /** The schema's name as SQL. */
  readonly quoted: string;
  /** The schema and its place, for a message. */
  readonly label: string;

  private constructor(
    private readonly client: Client,
    private readonly timeout: number,
    readonly target: DbTarget,
    readonly schema: string,
  ) {
    this.place = parseDsn(target.dsn).place;
    this.quoted = quoteIdentifier(schema);
    this.label = `the schema ${JSON.stringify(schema)} on ${this.place}`;
  }

  static async use<T>(
    access: SiteAccess,
    target: DbTarget,
    work: (site: Site) => Promise<T>,
  ): Promise<T> {
    await assertDirect(access, target);
    const client = await connectDirectly(access, target);
    try {
      const schema = target.schema ?? (await defaultSchema(client));
      await client.query(`${SESSION_SET_UP}; SET lock_timeout = ${Math.ceil(access.timeout)}`);
      return await work(new Site(client, access.timeout, target, schema));
    } finally {
      await client.end();
    }
  }

  async run(sql: string, values?: unknown[]): Promise<void> {
    await this.client.query(sql, values);
  }

  /** The rows of a query, with the types that they have in JSON. */
  async rows<Row>(sql: string, values?: unknown[]): Promise<Row[]> {
    const text = `SELECT to_json(found) AS json FROM (${sql}) found`;
    const { rows } = await this.client
      .query<{ json: string }>(text, values)
      .catch((cause: unknown) => {
        throw isLockFailure(cause) ? this.stillInUse(cause) : cause;
      });
    return rows.map(({ json }) => JSON.parse(json) as Row);
  }

  /** The first value that a query gives. */
  async value<Value = string>(sql: string, values?: unknown[]): Promise<Value | undefined> {
    const [row] = await this.rows<Record<string, Value | null>>(sql, values);
    return Object.values(row ?? {})[0] ?? undefined;
  }

  async exists(schema: string = this.schema): Promise<boolean> {
    return (await this.rows('SELECT FROM pg_namespace WHERE nspname = $1', [schema])).length > 0;
  }

  /** Whether both are one schema. Behind one host, a user's name may choose another database. */
  async isSameAs(other: Site): Promise<boolean> {
    if (other.schema !== this.schema) return false;
    const key = [lockKey(randomUUID())];
    await this.run('SELECT pg_advisory_lock($1::bigint)', key);
    const isFree = await other.value<boolean>('SELECT pg_try_advisory_xact_lock($1::bigint)', key);
    await this.run('SELECT pg_advisory_unlock($1::bigint)', key);
    return !isFree;
  }

  /** Keeps migrations and other movers out until the session ends. */
  async lock(): Promise<void> {
    const deadline = performance.now() + this.timeout;
    const key = lockKey(`schema:${this.schema}`);
    // A blocked statement would keep a snapshot, which CREATE INDEX CONCURRENTLY waits for.
    while (!(await this.value<boolean>('SELECT pg_try_advisory_lock($1::bigint)', [key]))) {
      if (performance.now() > deadline) {
        throw new DbError(
          'tenant-busy',
          `A move, backup, restore or migration was still at work on ${this.label} after ` +
            `${this.timeout} ms. Try again when it has finished.`,
        );
      }
      await sleep(PAUSE);
    }
  }

  unlock(): Promise<void> {
    return this.run('SELECT pg_advisory_unlock_all()');
  }

  /** Commits work that locks tables. */
  commit<T>(work: () => Promise<T>): Promise<T> {
    return this.withTableLocks({ begin: 'BEGIN', end: 'COMMIT', undo: 'ROLLBACK' }, work);
  }

  /** Inside a transaction, runs work that locks tables, and then undoes it and frees them. */
  rehearse<T>(work: () => Promise<T>): Promise<T> {
    const undo = 'ROLLBACK TO rehearsal; RELEASE rehearsal';
    return this.withTableLocks({ begin: 'SAVEPOINT rehearsal', end: undo, undo }, work);
  }

  /** Others queue behind a waiting lock and can deadlock with it, so each wait is short. */
  private async withTableLocks<T>(
    { begin, end, undo }: Record<'begin' | 'end' | 'undo', string>,
    work: () => Promise<T>,
  ): Promise<T> {
    const deadline = performance.now() + this.timeout;
    for (let wait = FIRST_LOCK_WAIT; ; wait = Math.min(2 * wait, LONGEST_LOCK_WAIT)) {
      const limit = Math.ceil(Math.max(1, Math.min(wait, deadline - performance.now())));
      try {
        await this.run(`${begin}; SET LOCAL lock_timeout = ${limit}`);
        const result = await work();
        await this.run(end);
        return result;
      } catch (cause) {
        await this.run(undo).catch(() => undefined);
        if (!isLockFailure(cause)) throw cause;
        if (performance.now() < deadline) await sleep(PAUSE);
        else throw this.stillInUse(cause);
      }
    }
  }

  private stillInUse(cause: unknown): DbError {
    return new DbError(
      'drain-timeout',
      `A transaction still held a table of ${this.label} after ${this.timeout} ms. Let it ` +
        'finish or raise the timeout, and call this outside any transaction of the tenant.',
      { cause },
    );
  }
}

function isLockFailure(error: unknown): boolean {
  const { code = '' } = Object((error as Error).cause ?? error) as { code?: string };
  return LOCK_FAILURES.has(code);
}

async function defaultSchema(client: Client): Promise<string> {
  const { rows } = await client.query<{ name: string | null }>('SELECT current_schema() AS name');
  const name = rows[0]?.name;
  if (name) return name;
  const message = "No schema on the role's search path exists. Give the target a schema.";
  throw new DbError('missing-schema', message);
}
