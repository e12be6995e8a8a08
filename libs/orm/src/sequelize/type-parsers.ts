import { DbError } from '@keel/db-errors';
import { relyOn } from '@keel/platform';
import { LRUCache } from 'lru-cache';
import type { CustomTypesConfig, FieldDef, PoolClient, QueryResult } from 'pg';
import { hasMethods } from '../adapters/has-methods.js';

type Parser = (text: string) => unknown;
type Rows = QueryResult<Record<string, unknown>>;

/** The part of Sequelize's connection manager that maps OIDs to its parsers. */
export interface ParserSource {
  getTypeParser(oid: number, format?: string): Parser;
  _clearTypeParser(): void;
  _refreshDynamicOIDs(connection?: { query(sql: string): Promise<QueryResult> }): Promise<void>;
}

/** PostgreSQL's own types are below this, and the same in every database. */
const FIRST_USER_OID = 16_384;

const asText: Parser = (text) => text;

/**
 * Sequelize reads the OIDs of all types once. But each tenant has enums of its own, some made after
 * start-up, and in two databases one OID means two things. So those are looked up as they appear.
 */
export class TypeParsers {
  /** Parsers for the pool. They leave the types of users and extensions as text. */
  readonly builtIn: CustomTypesConfig;
  private readonly refresh: ParserSource['_refreshDynamicOIDs'];
  private knowsBuiltIn = false;
  // Entries expire, since a tenant may move to a database that numbers its types otherwise.
  private readonly byColumn = new LRUCache<string, Parser>({ max: 10_000, ttl: 60_000 });

  constructor(private readonly source: ParserSource) {
    relyOn('sequelize', 'it finds its type parsers in another way', () =>
      hasMethods(source, 'getTypeParser', '_clearTypeParser', '_refreshDynamicOIDs'),
    );
    this.refresh = Reflect.get(source, '_refreshDynamicOIDs');
    source._refreshDynamicOIDs = () => Promise.resolve();
    const getTypeParser = (oid: number, format?: string): Parser =>
      oid < FIRST_USER_OID ? source.getTypeParser(oid, format) : asText;
    this.builtIn = { getTypeParser };
  }

  /** Callers share no look-up, or one tenant's failure would be the others' too. */
  async learnBuiltIn(client: PoolClient): Promise<void> {
    if (this.knowsBuiltIn) return;
    const condition = `oid < ${FIRST_USER_OID} AND coalesce(rngtypid, 0) < ${FIRST_USER_OID}`;
    await this.learn(this.source, client, condition);
    this.knowsBuiltIn = true;
  }

  /** Parses, in place, the columns that `builtIn` left as text. */
  async parseTheRest(client: PoolClient, owner: string, results: Rows | Rows[]): Promise<void> {
    for (const { fields, rows } of [results].flat()) {
      if (rows.length === 0 || fields.every(isBuiltIn)) continue;
      // Of two columns with one name, a row holds the last.
      for (const field of new Map(fields.map((each) => [each.name, each])).values()) {
        if (isBuiltIn(field)) continue;
        const parse = await this.parserOf(client, owner, field);
        for (const row of rows) {
          const text = row[field.name];
          if (typeof text === 'string') row[field.name] = parse(text);
        }
      }
    }
  }

  private async parserOf(client: PoolClient, owner: string, field: FieldDef): Promise<Parser> {
    const { dataTypeID: oid, tableID, columnID } = field;
    const column = `${oid}:${tableID}:${columnID}:${owner}`;
    let parser = this.byColumn.get(column);
    if (!parser) {
      const scratch = Object.create(this.source) as ParserSource;
      scratch._clearTypeParser();
      const condition = `${oid} IN (oid, typarray, rngtypid, rngtyparray)`;
      await this.learn(scratch, client, condition).catch(explainLateFailure);
      parser = scratch.getTypeParser(oid);
      this.byColumn.set(column, parser);
    }
    return parser;
  }

  /** Runs Sequelize's own look-up, on the types that meet `condition`. */
  private learn(learner: ParserSource, client: PoolClient, condition: string): Promise<void> {
    const query = (sql: string): Promise<QueryResult> =>
      client.query(`SELECT * FROM (${sql.replace(/;$/, '')}) AS types WHERE ${condition}`);
    return this.refresh.call(learner, { query });
  }
}

function isBuiltIn({ dataTypeID }: FieldDef): boolean {
  return dataTypeID < FIRST_USER_OID;
}

/** A full pool's error says that nothing was sent, so the cause must not pass for this error. */
function explainLateFailure(error: unknown): never {
  throw new DbError(
    'unreadable-result',
    'The statement ran, but the types of its result could not be looked up. Check what it did ' +
      `before you send it again. ${String(error)}`,
  );
}
