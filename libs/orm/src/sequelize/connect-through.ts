import { relyOn } from '@keel/platform';
import type { Sequelize } from 'sequelize';
import type { DbView } from '../adapters/db-view.js';
import { hasMethods } from '../adapters/has-methods.js';
import { StringSyntax } from './string-syntax.js';
import { TenantConnection } from './tenant-connection.js';
import { TypeParsers, type ParserSource } from './type-parsers.js';

interface Hooked {
  runHooks(name: string, ...args: unknown[]): Promise<void>;
}

/** Takes the place of Sequelize's pool, whose limit and queue would stand in front of ours. */
export function connectThrough(sequelize: Sequelize, view: DbView): void {
  const manager = sequelize.connectionManager;
  relyOn('sequelize', 'its connection manager has other methods', () =>
    hasMethods(manager, 'getConnection', 'releaseConnection', 'destroyConnection'),
  );
  const parsers = new TypeParsers(manager as unknown as ParserSource);
  const shared = { view, parsers, strings: new StringSyntax() };
  const pool = view.db.asPgPool({ types: parsers.builtIn });
  const hooked = sequelize as unknown as Hooked;
  const release = (connection: TenantConnection): void => connection.release();
  Object.assign(manager, {
    async getConnection(options: object = {}): Promise<TenantConnection> {
      await hooked.runHooks('beforePoolAcquire', options);
      const connection = new TenantConnection(await pool.connect(), shared);
      await hooked.runHooks('afterPoolAcquire', connection, options);
      return connection;
    },
    releaseConnection: release,
    destroyConnection: release,
  });
}
