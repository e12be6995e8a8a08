import { DbError } from '@keel/db-errors';
import { relyOn } from '@keel/platform';
import type { Sequelize } from 'sequelize';
import { hasMethods } from '../adapters/has-methods.js';

/** Each of these looks in the schema `public`, or in all schemas, whatever the search path says. */
const ASTRAY = [
  'tableExistsQuery',
  'showTablesQuery',
  'describeTableQuery',
  'showIndexesQuery',
  'showConstraintsQuery',
  'getForeignKeysQuery',
  'getForeignKeyReferencesQuery',
  'getForeignKeyReferenceQuery',
  'pgListEnums',
  'pgEnumName',
  // sync({ force: true }) would drop the tables first, and be refused only then.
  'dropTableQuery',
];

/** `sync()` would skip an index that another tenant has, and share or drop that tenant's enums. */
export function refuseSchemaTools(sequelize: Sequelize): void {
  const generator = sequelize.getQueryInterface().queryGenerator as Record<string, unknown>;
  relyOn('sequelize', 'its query generator has other methods', () =>
    hasMethods(generator, ...ASTRAY),
  );
  for (const method of ASTRAY) generator[method] = refuse;
}

function refuse(): never {
  throw new DbError(
    'unsupported-statement',
    "Sequelize's sync() and schema tools ignore the search path, so they cannot run for one " +
      "tenant. Put the SQL in DbPoolManagerModule's migrations.",
  );
}
