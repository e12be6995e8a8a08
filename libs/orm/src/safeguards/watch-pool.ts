import type { DbHandle } from '@keel/postgres';
import type { Pool } from 'pg';
import { DbView } from '../adapters/db-view.js';
import { guardBareMikroOrm } from './bare-mikro-orm.js';
import { poolViews } from './bare-typeorm.js';
import { OWNER } from './drizzle-cache.js';

/** Lets a pool notice an ORM that was given it by hand, and that would mix up tenants on it. */
export function watchPool(pool: Pool, db: DbHandle): Pool {
  const view = new DbView('asPgPool', db);
  Object.defineProperty(pool, OWNER, { value: () => view.requireKey() });
  if (view.servesTenants) poolViews.set(pool, view);
  if (view.followsTenant) guardBareMikroOrm(pool, view);
  return pool;
}
