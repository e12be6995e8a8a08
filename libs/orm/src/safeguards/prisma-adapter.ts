// Prisma merges the calls of one tick before any reaches a pool, and sends them as the first
// caller. No pool can undo that, so a pool that follows the tenant refuses Prisma's own adapter.
import { DbError } from '@keel/db-errors';
import type { DbHandle } from '@keel/postgres';
import type { Pool, QueryConfig } from 'pg';

// Registered, so that the ESM and CommonJS builds agree if a process loads both.
const IS_SAFE = Symbol.for('nest-keel.from-tenant-prisma');

/** What @prisma/adapter-pg listens to its pool with, from the moment that it connects. */
const PRISMA_LISTENER = 'onIdleClientError';

/** How its parsers read a timestamp and an amount of money, as no other library's do. */
const PRISMA_PARSING = [
  [1114, '2001-02-03 04:05:06', '2001-02-03T04:05:06+00:00'],
  [790, '$7.00', '7.00'],
] as const;

interface Parsers {
  readonly [IS_SAFE]?: true;
  getTypeParser(oid: number, format: 'text'): (text: string) => unknown;
}

/** Marks a query of the adapter that `tenantPrisma` has made safe. */
export function fromTenantPrisma(query: QueryConfig): QueryConfig {
  return query.types ? { ...query, types: Object.assign(query.types, { [IS_SAFE]: true }) } : query;
}

/** Makes `$connect()` fail, so that the app stops at start-up. */
export function refusePrismaConnect(pool: Pool, db: DbHandle): void {
  const emitter: NodeJS.EventEmitter = pool;
  emitter.on('newListener', (_event: unknown, listener: () => unknown) => {
    if (listener.name === PRISMA_LISTENER) refuseIfFollowing(db);
  });
  // An adapter with another copy of pg takes the pool for settings, of which pg's Pool reads this
  // one by name. It would go on to connect to the default server, as no tenant.
  Object.defineProperty(pool, 'password', { get: refuseAsSettings, configurable: true });
}

function refuseAsSettings(): never {
  throw new DbError(
    'unsupported-orm',
    'asPgPool() was taken for connection settings, which happens where a library has its own ' +
      'copy of pg. For Prisma, use tenantPrisma from nest-keel/dbpool-manager/prisma. ' +
      'Otherwise install a single version of pg.',
  );
}

/** Knows the adapter by what it does, since a bundler may have renamed its listener. */
export function refusePrismaQuery(db: DbHandle, query: object): void {
  const { rowMode, types } = query as { rowMode?: unknown; types?: Parsers };
  if (rowMode === 'array' && types && !types[IS_SAFE] && arePrismas(types)) refuseIfFollowing(db);
}

function arePrismas(parsers: Parsers): boolean {
  try {
    return PRISMA_PARSING.every(
      ([oid, text, parsed]) => parsers.getTypeParser(oid, 'text')(text) === parsed,
    );
  } catch {
    return false;
  }
}

function refuseIfFollowing(db: DbHandle): void {
  try {
    db.keyFor({ tenant: undefined, scope: undefined });
  } catch {
    throw new DbError(
      'unsupported-orm',
      "Prisma's own adapter would mix up tenants on this pool, because Prisma merges their " +
        'calls. Use tenantPrisma from nest-keel/dbpool-manager/prisma: ' +
        'tenantPrisma(db, (adapter) => new PrismaClient({ adapter })).',
    );
  }
}
