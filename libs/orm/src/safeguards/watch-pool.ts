import type { DbHandle } from '@keel/postgres';
import type { Pool } from 'pg';
import { DbView } from '../adapters/db-view.js';
import { refuseBareMikroOrm } from './bare-mikro-orm.js';
import { poolViews } from './bare-typeorm.js';

/** Lets a pool notice an ORM that was given it by hand, and that would mix up tenants on it. */
export function watchPool(pool: Pool, db: DbHandle): Pool {
  const view = new DbView('asPgPool', db);
  if (view.servesTenants) poolViews.set(pool, view);
  if (view.followsTenant) refuseBareMikroOrm(pool);
  return pool;
}
