import { randomUUID } from 'node:crypto';
import { DbError } from '@keel/db-errors';
import { relyOn } from '@keel/platform';
import type { Db } from '@keel/postgres';
import * as postgresql from '@mikro-orm/postgresql';
import type { CustomTypesConfig, Pool, PoolClient } from 'pg';
import { hasMethods } from '../adapters/has-methods.js';

interface KnexClient {
  readonly config: { readonly connection: { readonly types: CustomTypesConfig } };
}

type KnexDialect = new (config: unknown) => KnexClient;

/**
 * The options that send MikroORM's statements through `db`. They keep its own type parsers, since
 * it wants times and intervals as text, to read them in the zone that its options name.
 */
export function connectThrough(db: Db): object {
  const { PostgreSqlKnexDialect } = postgresql as { PostgreSqlKnexDialect?: unknown };
  return PostgreSqlKnexDialect ? onKnex(db, PostgreSqlKnexDialect as KnexDialect) : onKysely(db);
}

/** MikroORM 6. */
function onKnex(db: Db, Dialect: KnexDialect): object {
  relyOn('@mikro-orm/core', 'its Knex takes connections in another way', () =>
    hasMethods(Dialect.prototype, 'acquireConnection', 'releaseConnection'),
  );
  let pool: Pool | undefined;
  class TenantDialect extends Dialect {
    async acquireConnection(): Promise<PoolClient> {
      pool ??= db.asPgPool({ types: this.config.connection.types });
      return Object.assign(await pool.connect(), { __knexUid: randomUUID() });
    }

    releaseConnection(client: PoolClient): Promise<void> {
      client.release();
      return Promise.resolve();
    }
  }
  // With a maximum of 0, Knex builds no pool.
  return { connect: false, driverOptions: { client: TenantDialect, pool: { max: 0 } } };
}

/** MikroORM 7. It shows its pool before that has opened a connection. */
function onKysely(db: Db): object {
  relyOn('@mikro-orm/core', 'it runs on neither Knex nor Kysely', () =>
    hasMethods(postgresql.PostgreSqlConnection.prototype, 'createKyselyDialect'),
  );
  const onPoolCreated = (own: Pool): void => {
    const pool = db.asPgPool({ types: own.options.types });
    Object.assign(own, { connect: pool.connect.bind(pool), query: pool.query.bind(pool) });
  };
  return { driverOptions: { onPoolCreated, Client: refuseOwnConnection } };
}

/** Kysely would open one to cancel a statement, on a server that nobody has named. */
function refuseOwnConnection(): never {
  throw new DbError(
    'unsupported-statement',
    'MikroORM cannot open a connection of its own here. To bound statements, set statementTimeout.',
  );
}
