import { endpointOf, parseDsn, type Db, type QueryInput } from '@keel/postgres';
import type { QueryResult } from 'pg';
import { TYPEORM_GREETING, watchTypeOrm } from '../safeguards/bare-typeorm.js';
import type { OrmHost } from './orm-host.js';
import { textOf } from './query-call.js';

/** What TypeORM, Knex and Sequelize ask before any tenant is current. None of it reads a table. */
const START_UP =
  /^select (?:(?:\* from )?(?:version|current_database|current_schema)\(\)|1\+1 as result);?$/i;

/** As `db.query`, but with no tenant, an ORM's start-up queries go to any server that answers. */
export async function queryOrStartUp(
  db: Db,
  host: OrmHost,
  sql: QueryInput,
  values: readonly unknown[] | undefined,
): Promise<QueryResult> {
  if (textOf(sql) === TYPEORM_GREETING) await watchTypeOrm();
  try {
    return await db.query(sql, values);
  } catch (error) {
    const { code } = Object(error) as { code?: unknown };
    if (code !== 'no-tenant' || !START_UP.test(textOf(sql))) throw error;
    return askAnyServer(host, sql, error);
  }
}

async function askAnyServer(
  host: OrmHost,
  sql: QueryInput,
  noTenant: unknown,
): Promise<QueryResult> {
  let failure = noTenant;
  const asked = new Set<string>();
  for (const endpoint of host.knownEndpoints()) {
    const { server } = parseDsn(endpoint);
    if (asked.has(server)) continue;
    asked.add(server);
    try {
      return await host.databases.borrow(endpointOf(endpoint), (db) => db.query(sql));
    } catch (error) {
      failure = error;
    }
  }
  throw failure;
}
