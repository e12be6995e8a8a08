import { DbError } from '@keel/db-errors';
import { relyOn } from '@keel/platform';
import type { AbstractSqlConnection, Configuration, Options } from '@mikro-orm/postgresql';
import type { DbView } from '../adapters/db-view.js';
import { hasMethods } from '../adapters/has-methods.js';
import { adoptedConnections } from './adopted-connections.js';
import { lockInOurTransactions, type BuilderSource } from './locks.js';

type DriverClass = NonNullable<Options['driver']>;

/** A driver that refuses what would reach past the current tenant, and locks in our transactions. */
export function guardedDriver(Base: DriverClass, view: DbView): DriverClass {
  return class TenantDriver extends Base {
    constructor(config: Configuration) {
      super(config);
      const connection = this.getConnection();
      const helper = this.getPlatform().getSchemaHelper();
      relyOn('@mikro-orm/core', 'its schema tools list tables in another way', () =>
        hasMethods(helper, 'getListTablesSQL', 'databaseExists'),
      );
      adoptedConnections.add(connection);
      pinTransactions(connection, view);
      lockInOurTransactions(this as unknown as BuilderSource, view);
      if (!helper) return;
      // Otherwise its tools would create a database with the name in the options.
      helper.databaseExists = () => Promise.resolve(true);
      if (view.servesTenants) helper.getListTablesSQL = refuseListing;
    }
  };
}

/** A query builder keeps its transaction, and would put those rows in another tenant's map. */
function pinTransactions(connection: AbstractSqlConnection, view: DbView): void {
  const owners = new WeakMap<object, string | undefined>();
  const begin = connection.begin.bind(connection);
  const execute = connection.execute.bind(connection);
  const assertOwn = (transaction: unknown): void => {
    const owner = owners.get(Object(transaction) as object);
    if (owner === undefined || owner === view.key) return;
    throw new DbError(
      'foreign-transaction',
      "This MikroORM transaction is another tenant's. Build and run the query as one tenant.",
    );
  };
  connection.begin = async (options) => {
    const { key } = view;
    assertOwn(options?.ctx);
    const transaction = await begin(options);
    owners.set(transaction, key);
    return transaction;
  };
  connection.execute = async (query, params, method, transaction: unknown, ...rest) => {
    assertOwn(transaction);
    return await execute(query, params, method, transaction, ...rest);
  };
}

/** It would take every other tenant's tables for leftovers, and drop them. */
function refuseListing(): never {
  throw new DbError(
    'unsupported-statement',
    "MikroORM's migrator and schema diff look at every schema of a database, so they cannot run " +
      "for one tenant. Put the SQL in DbPoolManagerModule's migrations.",
  );
}
