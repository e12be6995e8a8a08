import { EventEmitter } from 'node:events';
import { DbError } from '@keel/db-errors';
import type { PgDriver } from '@keel/postgres';
import type { CustomTypesConfig } from 'pg';
import { answer, type Callback } from './query-call.js';

interface Parsers {
  getTypeParser(oid: number, format?: string): unknown;
}

/** The members of pg's `PoolClient` that send nothing to the server. */
export class ClientBase extends EventEmitter {
  readonly pipeline = false;
  readonly #driver: PgDriver;
  readonly #poolTypes: Parsers | undefined;
  #parsers: Map<string, unknown> | undefined;

  constructor(driver: PgDriver, poolTypes: CustomTypesConfig | undefined) {
    super();
    this.#driver = driver;
    this.#poolTypes = poolTypes;
  }

  get host(): never {
    throw noConnection('host');
  }

  get port(): never {
    throw noConnection('port');
  }

  get ssl(): never {
    throw noConnection('ssl');
  }

  get connection(): never {
    throw noConnection('connection');
  }

  connect(callback?: Callback<never>): Promise<never> | undefined {
    const message = 'Client has already been connected. You cannot reuse a client.';
    return answer(Promise.reject(new DbError('invalid-argument', message)), callback);
  }

  escapeIdentifier(name: string): string {
    return this.#driver.pg.escapeIdentifier(name);
  }

  escapeLiteral(text: string): string {
    return this.#driver.pg.escapeLiteral(text);
  }

  /** It applies to this client's queries, and never reaches a connection. */
  setTypeParser(oid: number, ...rest: [parse: unknown] | [format: string, parse: unknown]): void {
    const [format, parse] = typeof rest[0] === 'string' ? rest : ['text', rest[0]];
    if (typeof parse !== 'function') {
      throw new DbError('invalid-argument', `The parser of type ${oid} must be a function.`);
    }
    (this.#parsers ??= new Map()).set(`${String(format)} ${oid}`, parse);
  }

  getTypeParser(oid: number, format: string = 'text'): unknown {
    const fallback: Parsers = this.#driver.types;
    return this.parserFor(oid, format) ?? fallback.getTypeParser(oid, format);
  }

  copyFrom(): never {
    throw gone('copyFrom', 'Pass from() of pg-copy-streams to query().');
  }

  copyTo(): never {
    throw gone('copyTo', 'Pass to() of pg-copy-streams to query().');
  }

  pauseDrain(): never {
    throw gone('pauseDrain', 'Await the queries instead.');
  }

  resumeDrain(): never {
    throw gone('resumeDrain', 'Await the queries instead.');
  }

  /** The client's or the pool's parser. Undefined leaves a type to the connection. */
  protected parserFor(oid: number, format: string = 'text'): unknown {
    return this.#parsers?.get(`${format} ${oid}`) ?? this.#poolTypes?.getTypeParser(oid, format);
  }
}

function noConnection(member: string): DbError {
  return new DbError(
    'unsupported-member',
    `A client of asPgPool() has no "${member}", since each of its queries may go to another ` +
      "connection. Read the target's DSN from DbPoolManager.",
  );
}

function gone(method: string, remedy: string): DbError {
  return new DbError(
    'unsupported-member',
    `${method}() is only in pg's types, not in pg. ${remedy}`,
  );
}
