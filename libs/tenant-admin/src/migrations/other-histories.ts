import { AS_TEXT, quoteIdentifier, type Db } from '@keel/postgres';
import { hasOwnTables } from './judge/own-objects.js';
import type { Migration } from './migration.js';
import { compareVersions, versionOf, type Version } from './text/file-names.js';

type Row = Readonly<Record<string, string | null | undefined>>;

/** Where a tool keeps its history, and how to read it. */
interface Tool {
  readonly name: string;
  readonly table: string;
  /** Default: the schema that it migrates. */
  readonly schema?: string;
  /** Columns that tell its table from one of the app's that has the same name. */
  readonly columns: readonly string[];
  /** The names or versions of what has run. Default: the first of `columns`, in every row. */
  readonly ran?: (rows: readonly Row[], migrations: readonly Migration[]) => Row[string][];
  readonly hasFailed?: (row: Row) => boolean;
}

const flyway: Pick<Tool, 'name' | 'ran' | 'hasFailed'> = {
  name: 'Flyway',
  ran: (rows) =>
    latest(rows, 'version', 'installed_rank')
      .filter(({ success, type }) => success !== 'f' && !/^(?:UNDO|DELETE)/.test(type ?? ''))
      .map(({ version }) => version),
  hasFailed: ({ success }) => success === 'f',
};

const TOOLS: readonly Tool[] = [
  { ...flyway, table: 'flyway_schema_history', columns: ['version'] },
  { ...flyway, table: 'schema_version', columns: ['installed_rank'] },
  {
    name: 'Prisma',
    table: '_prisma_migrations',
    columns: ['migration_name'],
    ran: (rows) =>
      rows
        .filter((row) => row.finished_at !== null && !row.rolled_back_at)
        .map((row) => row.migration_name),
    hasFailed: (row) => row.finished_at === null && !row.rolled_back_at,
  },
  {
    name: 'goose',
    table: 'goose_db_version',
    columns: ['version_id'],
    ran: (rows) =>
      latest(rows, 'version_id', 'id')
        .filter((row) => row.is_applied !== 'f' && row.version_id !== '0')
        .map((row) => row.version_id),
  },
  {
    name: 'golang-migrate',
    table: 'schema_migrations',
    columns: ['version', 'dirty'],
    hasFailed: ({ dirty }) => dirty === 't',
  },
  { name: 'dbmate', table: 'schema_migrations', columns: ['version'] },
  { name: 'node-pg-migrate', table: 'pgmigrations', columns: ['name'] },
  { name: 'sql-migrate', table: 'gorp_migrations', columns: ['id'] },
  { name: 'Knex', table: 'knex_migrations', columns: ['name'] },
  { name: 'Kysely', table: 'kysely_migration', columns: ['name'] },
  { name: 'MikroORM', table: 'mikro_orm_migrations', columns: ['name'] },
  { name: 'Sequelize', table: 'SequelizeMeta', columns: ['name'] },
  { name: 'TypeORM', table: 'migrations', columns: ['timestamp', 'name'] },
  { name: 'Liquibase', table: 'databasechangelog', columns: ['id'] },
  ...[{}, { schema: 'drizzle' }].map((place): Tool => ({
    ...place,
    name: 'drizzle-kit',
    table: '__drizzle_migrations',
    columns: ['hash'],
    // It records no number, and runs its files in order.
    ran: (rows, migrations) =>
      rows.map((row, at) => row.name ?? migrations[at]?.version ?? `${at}`),
  })),
  {
    name: 'Supabase',
    table: 'schema_migrations',
    schema: 'supabase_migrations',
    columns: ['version'],
  },
];

const PRESENT = `
  SELECT wanted.schema, wanted.name, to_json(ARRAY(
    SELECT attname FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0)) AS columns
  FROM unnest($1::name[], $2::name[]) wanted (schema, name), LATERAL (
    SELECT oid FROM pg_class WHERE relname = wanted.name AND relkind = 'r'
      AND relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = wanted.schema) OFFSET 0) c`;

/** What another tool has recorded of a schema. */
export interface OtherHistory {
  readonly tool: string;
  readonly table: string;
  /** The last that ran, as the tool has it if it is no number. Undefined if none has finished. */
  readonly version: string | undefined;
  readonly hasFailure: boolean;
}

/** The first history of another tool that has entries. */
export async function findOtherHistory(
  db: Db,
  own: string,
  migrations: readonly Migration[],
): Promise<OtherHistory | undefined> {
  const present = await db.many<Record<'schema' | 'name' | 'columns', string>>(
    { text: PRESENT, types: AS_TEXT },
    [TOOLS.map(({ schema = own }) => schema), TOOLS.map(({ table }) => table)],
  );
  for (const tool of TOOLS) {
    const { schema = own, table, columns } = tool;
    const found = present.find((each) => each.schema === schema && each.name === table);
    const has = new Set(JSON.parse(found?.columns ?? '[]') as string[]);
    if (!columns.every((column) => has.has(column))) continue;
    // One history for the whole database says nothing of a schema that is still empty.
    if (schema !== own && !(await hasOwnTables(db, own))) continue;
    const text = `TABLE ${quoteIdentifier(schema)}.${quoteIdentifier(table)}`;
    const rows = await db.many<Row>({ text, types: AS_TEXT });
    const ran = tool.ran?.(rows, migrations) ?? rows.map((row) => row[columns[0] ?? '']);
    const version = newest(ran.flatMap((name) => name ?? []));
    const hasFailure = rows.some((row) => tool.hasFailed?.(row));
    if (version === undefined && !hasFailure) continue;
    return { tool: tool.name, table: `${schema}.${table}`, version, hasFailure };
  }
  return undefined;
}

/** The last word on each version, where a tool records an undoing as one more row. */
function latest(rows: readonly Row[], version: string, order: string): Row[] {
  const sorted = rows.toSorted((a, b) => Number(a[order] ?? 0) - Number(b[order] ?? 0));
  return [...new Map(sorted.map((row) => [row[version], row])).values()];
}

function newest(names: readonly string[]): string | undefined {
  const versions: Version[] = names.flatMap((name) => versionOf(name) ?? []);
  return versions.sort(compareVersions).at(-1) ?? names.at(-1);
}
