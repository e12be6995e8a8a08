import { DbError } from '@keel/db-errors';
import type { Caller } from '@keel/postgres';
import type { DataSource, QueryRunner } from 'typeorm';
import type { DbView } from '../adapters/db-view.js';
import { extendRunner } from './driver-internals.js';

interface Place {
  readonly schema?: string;
  readonly database?: string;
  readonly version?: string;
}

const WHERE_AM_I = `SELECT current_schema() AS schema, current_database() AS database,
  split_part(current_setting('server_version'), ' ', 1) AS version`;

/** TypeORM splits names at dots, and writes them into DDL without escaping. */
const UNSAFE = /[."'\\]/;

/**
 * TypeORM's driver asks once where it is, and its schema tools look and build there for ever.
 * Here it forgets that. The tools then ask again, and the answer lasts for one caller's work, so
 * it also follows a tenant that has moved.
 */
export function followSchema(
  source: DataSource,
  view: DbView,
  ownerOf: (runner: QueryRunner) => string | undefined,
): void {
  const { driver } = source;
  // A schema in the options is the app's own choice.
  if ('schema' in source.options && source.options.schema) return;
  const places = new WeakMap<Caller, Place>();
  const unknown: Place = { version: driver.version };
  const facts = {
    schema: 'schema',
    searchSchema: 'schema',
    database: 'database',
    version: 'version',
  } as const;
  for (const [property, fact] of Object.entries(facts)) {
    Object.defineProperty(driver, property, {
      get: () => (places.get(view.caller) ?? unknown)[fact],
      set: () => undefined,
    });
  }
  extendRunner(
    source,
    (Base) =>
      class extends Base {
        override async getCurrentSchema(): Promise<string | undefined> {
          // The start-up query of a DataSource that is initialised a second time.
          if (!source.isInitialized) return await super.getCurrentSchema();
          const [place] = (await this.query(WHERE_AM_I)) as [Place];
          assertUsable(place);
          if (ownerOf(this) === view.key) places.set(view.caller, place);
          return place.schema;
        }
      },
  );
}

function assertUsable({ schema = '' }: Place): void {
  if (!UNSAFE.test(schema)) return;
  throw new DbError(
    'invalid-argument',
    `TypeORM's schema tools cannot name the schema ${JSON.stringify(schema)}, which holds a dot, ` +
      "a quote or a backslash. Use DbPoolManagerModule's migrations, or rename the schema.",
  );
}
