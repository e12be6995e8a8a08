import { DbError } from '@keel/db-errors';
import { didYouMean } from '@keel/options';
import type { Db, DbHandle } from '@keel/postgres';
import type { PrismaPg } from '@prisma/adapter-pg';
import { createAdapter } from './adapter.js';
import { keepBatchesApart } from './batching.js';
import { internalsOf } from './client-internals.js';
import { Dispatches } from './dispatches.js';
import { bindLazyCalls } from './lazy-calls.js';
import { SchemaMarker } from './schema-marker.js';
import { markSourceSchema } from './source-schema.js';

/** Options of `tenantPrisma`. */
export interface TenantPrismaOptions {
  /**
   * In a Prisma schema that lists `schemas`: the `@@schema` whose models each tenant has in its own
   * schema. The others stay where they say, and with `false` all do. Default `'public'`.
   */
  sourceSchema?: string | false;
}

/**
 * One Prisma client for every tenant. Its calls go through `db`, and so follow the current tenant
 * and join `@Transactional`.
 *
 * @param create Makes the client from the adapter that it is given. It may extend the client.
 * @example
 * const prisma = tenantPrisma(db, (adapter) => new PrismaClient({ adapter }));
 */
export function tenantPrisma<Client extends object>(
  db: Db,
  create: (adapter: PrismaPg) => Client,
  options: TenantPrismaOptions = {},
): Client {
  const handle = checkDb(db);
  checkArguments(create, options);
  const marker = new SchemaMarker();
  const dispatches = new Dispatches(handle.context);
  const adapter = createAdapter(db.asPgPool(), marker, dispatches);
  const client = create(adapter);
  const internals = internalsOf(client, adapter);
  markSourceSchema(internals._engine, options.sourceSchema, marker);
  keepBatchesApart(internals._requestHandler, handle, dispatches);
  bindLazyCalls(internals, handle.context);
  return client;
}

function checkDb(db: Db): DbHandle {
  if ('keyFor' in Object(db)) return db as DbHandle;
  throw invalid('Its first argument must be a Db, such as the injected TenantDb.');
}

function checkArguments(create: unknown, { sourceSchema, ...others }: TenantPrismaOptions): void {
  if (typeof create !== 'function') {
    throw invalid('Its second argument must be (adapter) => new PrismaClient({ adapter }).');
  }
  const [unknown] = Object.keys(others);
  if (unknown !== undefined) {
    const hint = didYouMean(unknown, ['sourceSchema']) ?? "Give Prisma's own to the client.";
    throw invalid(`"${unknown}" is not one of its options. ${hint}`);
  }
  if (sourceSchema !== undefined && sourceSchema !== false && typeof sourceSchema !== 'string') {
    throw invalid("sourceSchema must be a schema's name, or false.");
  }
}

function invalid(problem: string): DbError {
  return new DbError('invalid-argument', `tenantPrisma: ${problem}`);
}
