/**
 * The query that finds what this transaction has done outside one schema.
 *
 * Its cost does not grow with the other tenants' tables: it looks only at what the transaction has
 * locked, and at the contents of a few schemas. It is blind to other transactions: a catalog row
 * counts only if this one wrote it.
 */

/** `before` runs as a cursor that was opened before the file, and sees the rows that it replaced. */
export type View = 'before' | 'after';

/** How far subtransactions' ids may be past the newest one that has ended. */
const RUNNING_AHEAD = 65_536;

/** The catalogs of objects in schemas, each with the prefix of its columns and what it holds. */
const CATALOGS = [
  ['pg_proc', 'pro', "'function'"],
  ['pg_type', 'typ', "'type'"],
  ['pg_collation', 'coll', "'collation'"],
  ['pg_operator', 'opr', "'operator'"],
  ['pg_ts_config', 'cfg', "'text search configuration'"],
  ['pg_ts_dict', 'dict', "'text search dictionary'"],
] as const;

const RELATION_KIND = `CASE WHEN relkind IN ('v', 'm') THEN 'view' WHEN relkind IN ('i', 'I')
  THEN 'index' WHEN relkind = 'S' THEN 'sequence' WHEN relkind = 'c' THEN 'type' ELSE 'table' END`;

// Not relhastriggers, which the first key to a table sets.
const RELATION_STATE = `concat_ws(' ', relname, relnamespace, relowner, relacl, relfilenode,
  reloptions, relrowsecurity, relforcerowsecurity, relreplident)`;

/** The rows that make up an object, by its catalog. A key's triggers on its target do not. */
const PARTS = {
  pg_class: [
    'pg_attribute WHERE attrelid = o.id',
    'pg_attrdef WHERE adrelid = o.id',
    'pg_constraint WHERE conrelid = o.id',
    'pg_index WHERE indrelid = o.id',
    'pg_inherits WHERE inhparent = o.id',
    'pg_policy WHERE polrelid = o.id',
    'pg_rewrite WHERE ev_class = o.id',
    'pg_sequence WHERE seqrelid = o.id',
    'pg_trigger WHERE tgrelid = o.id AND NOT tgisinternal',
  ],
  pg_type: ['pg_enum WHERE enumtypid = o.id', 'pg_constraint WHERE contypid = o.id'],
};

/**
 * Its parameters are the tenant's schema, and the schemas to look through for what takes no lock.
 * @param isDynamic Whether to look at the functions and types of every schema too.
 */
export function changesQuery(view: View, isDynamic: boolean): string {
  const stamp = view === 'before' ? 'xmax' : 'xmin';
  const isOurs = view === 'before' ? replacedHere : writtenHere;
  const anyOf = (parts: readonly string[]): string =>
    parts.map((part) => `EXISTS (SELECT FROM ${part} AND ${isOurs(stamp)} OFFSET 0)`).join(' OR ');
  const recent = (catalog: string, condition: string = 'true'): string =>
    `UNION ALL SELECT tableoid, oid, NULL FROM ${catalog} WHERE age(${stamp}) <= 0 AND ${condition}`;
  const row = (catalog: string, columns: string): string =>
    `SELECT ${columns}, xmin, xmax FROM ${catalog} WHERE o.class = '${catalog}'::regclass AND oid = o.id`;
  const rows = [
    row('pg_class', `relnamespace, relname, ${RELATION_KIND}, ${RELATION_STATE}`),
    ...CATALOGS.map(([name, prefix, kind]) =>
      row(name, `${prefix}namespace, ${prefix}name, ${kind}, ctid::text`),
    ),
    row('pg_namespace', "oid, nspname, 'schema', concat_ws(' ', nspname, nspowner, nspacl)"),
    row('pg_extension', "extnamespace, extname, 'extension', ''"),
  ];
  return `
    WITH candidates (class, id, mode) AS (
      SELECT coalesce(classid, 'pg_class'::regclass), coalesce(relation, objid), mode FROM pg_locks
      WHERE pid = pg_backend_pid() AND locktype IN ('relation', 'object')
        AND mode NOT IN ('AccessShareLock', 'RowShareLock')
      UNION ALL SELECT d.classid, d.objid, NULL FROM pg_namespace n, LATERAL (
        SELECT classid, objid FROM pg_depend
        WHERE refclassid = 'pg_namespace'::regclass AND refobjid = n.oid OFFSET 0) d
      WHERE n.nspname = ANY ($2::name[]) AND n.nspname <> $1
      ${recent('pg_namespace')}
      ${isDynamic ? recent('pg_proc') + ' ' + recent('pg_type', 'typrelid = 0 AND typelem = 0') : ''}
    ), objects AS MATERIALIZED (
      SELECT o.*, r.*, (SELECT nspname FROM pg_namespace WHERE oid = r.namespace) AS schema
      FROM (
        SELECT class, id, count(mode) > 0 AS is_locked,
          coalesce(bool_or(mode = 'RowExclusiveLock'), false) AS is_written
        FROM candidates GROUP BY class, id) o,
        LATERAL (${rows.join(' UNION ALL ')} OFFSET 0) r (namespace, name, kind, state, row_xmin, row_xmax)
    ), findings AS MATERIALIZED (
      SELECT o.*, ${isOurs(`row_${stamp}`)} AS has_own_row, CASE
        WHEN class = 'pg_type'::regclass AND ${view === 'before' ? 'is_locked' : 'true'}
          THEN ${anyOf(PARTS.pg_type)}
        WHEN class = 'pg_class'::regclass AND is_locked THEN ${anyOf(PARTS.pg_class)}
        ELSE false END
        OR is_locked AND ${anyOf(['pg_description WHERE objoid = o.id AND classoid = o.class'])}
        AS has_own_part
      FROM objects o WHERE schema <> $1 AND schema !~ '^pg_'
    )
    SELECT class || '/' || id AS id, schema, name, kind, state,
      is_locked, is_written, has_own_row, has_own_part
    FROM findings o
    WHERE (is_locked OR has_own_part OR ${view === 'before' ? "row_xmax <> '0'" : 'has_own_row'})
      AND NOT EXISTS (
        SELECT FROM pg_depend WHERE classid = o.class AND objid = o.id AND deptype = 'e' OFFSET 0)
      AND NOT (kind = 'schema' AND EXISTS (
        SELECT FROM pg_extension WHERE extnamespace = o.id AND ${writtenHere('xmin')}))
    ORDER BY schema, name`;
}

/**
 * Whether a visible row's `xmin` is this transaction, or a subtransaction of it: no other that is
 * still running can be seen. txid_status() fails on a future id, which a frozen row may seem to have.
 */
export function writtenHere(xmin: string): string {
  const [id, horizon] = [fullId(xmin), 'txid_snapshot_xmax(txid_current_snapshot())'];
  return `CASE WHEN age(${xmin}) > 0 THEN false
    WHEN ${id} < ${horizon} THEN txid_status(${id}) = 'in progress'
    ELSE ${id} < ${horizon} + ${RUNNING_AHEAD} END`;
}

/** True of any running transaction, so it proves something only of an object that is locked. */
function replacedHere(xmax: string): string {
  return `CASE WHEN age(${xmax}) > 0 THEN false ELSE txid_status(${fullId(xmax)}) = 'in progress' END`;
}

function fullId(xid: string): string {
  return `txid_current() - age(${xid})`;
}
