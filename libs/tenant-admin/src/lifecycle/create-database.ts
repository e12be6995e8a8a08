import { DbError } from '@keel/db-errors';
import {
  endpointOf,
  parseDsn,
  quoteIdentifier,
  type Databases,
  type DbEndpoint,
} from '@keel/postgres';

const NO_SUCH_DATABASE = '3D000';
/** What PgBouncer answers for a database that it cannot reach. */
const PROTOCOL_VIOLATION = '08P01';
const NO_RIGHT = '42501';
/** The second is for the loser of a race. */
const EXISTS_ALREADY = new Set(['42P04', '23505']);
const URL_PATH = /^([^/]*\/\/[^/?]*)[^?]*/;

/**
 * Creates a DSN's database unless it exists. The DSN's role comes to own it.
 * @param serverDsn Another database on that server. Default: `postgres`.
 */
export async function ensureDatabase(
  databases: Pick<Databases, 'borrow'>,
  endpoint: DbEndpoint,
  serverDsn: string | undefined,
): Promise<void> {
  try {
    await databases.borrow(endpointOf(endpoint), (db) => db.ping());
    return;
  } catch (error) {
    if (![NO_SUCH_DATABASE, PROTOCOL_VIOLATION].includes(codeOf(error))) throw error;
  }
  const { database, connectionString, server } = parseDsn(endpoint);
  const isOther = serverDsn !== undefined && parseDsn(serverDsn).database !== database;
  const way = isOther ? serverDsn : connectionString.replace(URL_PATH, '$1/postgres');
  const target = {
    ...endpointOf(endpoint),
    dsn: way.replace(/(?<=[?&])(?:dbname|database)=[^&]*/g, ''),
    settings: { statement_timeout: '0' },
  };
  await databases.borrow(target, async (db) => {
    await db.query(`CREATE DATABASE ${quoteIdentifier(database)}`).catch((cause: unknown) => {
      if (EXISTS_ALREADY.has(codeOf(cause))) return;
      if (codeOf(cause) !== NO_RIGHT) throw cause;
      const message =
        `The role may not create the database ${JSON.stringify(database)} on ${server}. ` +
        'Run ALTER ROLE … CREATEDB, or create the database first.';
      throw new DbError('missing-database', message, { cause });
    });
  });
}

/** PostgreSQL's code, also where the pool has wrapped its error. */
function codeOf(error: unknown): string {
  const { code = '' } = Object((error as Error).cause ?? error) as { code?: string };
  return code;
}
