import { DbError } from '@keel/db-errors';
import { quoteIdentifier } from '@keel/postgres';
import { relationsOf } from '../fence/fence-sql.js';
import type { Site } from '../site/site.js';
import { block, literal } from '../site/sql-text.js';

/** What a failed comparison starts with. */
export const DIFFERENCE = 'The copy differs';

/** Makes equal values print alike on any server, until the transaction ends. */
export const SAME_PRINTING = `SET LOCAL timezone = 'UTC'; SET LOCAL datestyle = 'ISO, YMD';
  SET LOCAL intervalstyle = 'postgres'; SET LOCAL extra_float_digits = 3;
  SET LOCAL bytea_output = 'hex'; SET LOCAL lc_monetary = 'C'; SET LOCAL search_path = ''`;

export interface TableShape {
  /** As SQL, with its schema. */
  readonly name: string;
  /** By name, since a restore can change the order of inherited columns. */
  readonly columns: readonly string[];
}

export interface TableContents extends TableShape {
  readonly rows: number;
  /** The size of the rows as text. */
  readonly bytes: number;
  /** The sum of a hash of each row, which their order does not change. */
  readonly digest: string;
}

/** The tables that hold rows. */
export function readShapes(site: Site): Promise<TableShape[]> {
  return site.rows(`SELECT name, ARRAY(SELECT attname FROM pg_attribute
      WHERE attrelid = r.oid AND attnum > 0 AND NOT attisdropped ORDER BY attname) AS columns
    FROM (${relationsOf(site.schema, "'r'")}) r ORDER BY r.oid`);
}

/** Reads every row. Call it in a transaction, as the tenant, after `SAME_PRINTING`. */
export async function readContents(site: Site): Promise<TableContents[]> {
  const tables: TableContents[] = [];
  for (const shape of await readShapes(site)) {
    for (const sums of await site.rows<Omit<TableContents, keyof TableShape>>(sumsOf(shape))) {
      tables.push({ ...shape, ...sums });
    }
  }
  for (const table of tables) await assertNoneHidden(site, table);
  return tables;
}

/** SQL that fails unless the table holds just these rows. Its owner runs it, on a new copy. */
export function compareSql(table: TableContents): string {
  const name = literal(table.name);
  return block(`DECLARE sums record; is_forced boolean := row_security_active(${name}); BEGIN
    IF is_forced THEN ALTER TABLE ${table.name} NO FORCE ROW LEVEL SECURITY; END IF;
    EXECUTE ${literal(sumsOf(table))} INTO sums;
    IF is_forced THEN ALTER TABLE ${table.name} FORCE ROW LEVEL SECURITY; END IF;
    IF (sums.rows, sums.digest) <> (${table.rows}, ${literal(table.digest)}) THEN
      RAISE '${DIFFERENCE}: the % rows of % are not the % rows of the original.',
        sums.rows, ${name}, ${table.rows};
    END IF; END`);
}

function sumsOf({ name, columns }: TableShape): string {
  const row = `ROW(${columns.map((column) => `t.${quoteIdentifier(column)}`).join(', ')})`;
  return `SELECT count(*) AS rows, coalesce(sum(length(line)), 0) AS bytes,
      coalesce(sum(('x' || left(encode(sha256(line), 'hex'), 16))::bit(64)::bigint), 0)::text AS digest
    FROM (SELECT convert_to(${row}::text, 'UTF8') AS line FROM ONLY ${name} t OFFSET 0) lines`;
}

/** pg_dump sees what the policies show the tenant, and would leave out the rest in silence. */
async function assertNoneHidden(site: Site, { name, rows }: TableContents): Promise<void> {
  if (!(await site.value<boolean>('SELECT row_security_active($1::text)', [name]))) return;
  // No other session ever sees the table without its policy.
  const all = await site.rehearse(async () => {
    await site.run(`ALTER TABLE ${name} NO FORCE ROW LEVEL SECURITY`);
    return site.value<number>(`SELECT count(*) FROM ONLY ${name}`);
  });
  if (all === rows) return;
  throw new DbError(
    'shared-schema',
    `Row-level security shows the tenant ${rows} of the ${String(all)} rows of ${name}. If the ` +
      "others are other tenants', copy its own with SQL. If all are its own, use a DSN whose " +
      'role has BYPASSRLS.',
  );
}
