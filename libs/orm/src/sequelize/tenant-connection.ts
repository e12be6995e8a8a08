import { DbError } from '@keel/db-errors';
import type { PoolClient, QueryResult } from 'pg';
import { Sequelize } from 'sequelize';
import type { DbView } from '../adapters/db-view.js';
import type { StringSyntax } from './string-syntax.js';
import type { TypeParsers } from './type-parsers.js';

type Callback = (error: unknown, result?: QueryResult) => void;

interface Shared {
  readonly view: DbView;
  readonly parsers: TypeParsers;
  readonly strings: StringSyntax;
}

/** Where `Sequelize.useCLS` keeps its namespace. */
interface WithCls {
  _cls?: { get(name: 'transaction'): { connection?: unknown } | null | undefined };
}

/** What `authenticate()` sends. */
const GREETING = 'SELECT 1+1 AS result';

/** Sequelize's connection for one statement or one transaction, and so for one tenant. */
export class TenantConnection {
  readonly owner: string | undefined;
  readonly #client: PoolClient;
  readonly #shared: Shared;

  constructor(client: PoolClient, shared: Shared) {
    this.#client = client;
    this.#shared = shared;
    this.owner = shared.view.key;
  }

  query(sql: string, ...rest: [Callback] | [unknown[], Callback]): void {
    const [values, callback] = rest.length === 1 ? [undefined, rest[0]] : rest;
    this.run(sql, values).then((result) => callback(undefined, result), callback);
  }

  release(): void {
    this.#client.release();
  }

  private async run(sql: string, values: unknown[] | undefined): Promise<QueryResult> {
    const { parsers, strings } = this.#shared;
    const [client, owner] = [this.#client, this.owner];
    if (owner === undefined) return await this.runWithoutTenant(sql, values);
    this.assertNotInherited();
    // A look-up would fail as the transaction has, and Sequelize would print a warning.
    if (!sql.startsWith('ROLLBACK')) await parsers.learnBuiltIn(client);
    await strings.assertStandard(client, owner, sql);
    const result = await client.query(sql, values);
    await parsers.parseTheRest(client, owner, result);
    return result;
  }

  /** The pool refuses all but a greeting, and that too while no server is known. */
  private async runWithoutTenant(sql: string, values: unknown[] | undefined): Promise<QueryResult> {
    try {
      return await this.#client.query(sql, values);
    } catch (error) {
      if (sql !== GREETING || (error as { code?: unknown }).code !== 'no-tenant') throw error;
      // With only resolveTenant there is no server to check yet, and the app must still start.
      return { command: 'SELECT', rowCount: 0, oid: 0, fields: [], rows: [] };
    }
  }

  /** With CLS, a call joins the transaction around it unasked, even after `runAsTenant`. */
  private assertNotInherited(): void {
    if (this.owner === this.#shared.view.key) return;
    if ((Sequelize as WithCls)._cls?.get('transaction')?.connection !== this) return;
    throw new DbError(
      'foreign-transaction',
      "The Sequelize transaction around this call is another tenant's. Pass transaction: null, " +
        'or begin one for this tenant.',
    );
  }
}
