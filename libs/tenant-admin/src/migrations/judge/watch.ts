import { AS_TEXT, type Db } from '@keel/postgres';
import type { Mentions } from '../text/mentions.js';
import { changesQuery, writtenHere } from './changes-query.js';
import { OWN_RELATIONS } from './own-objects.js';

const CURSOR = 'keel_before';

/** What belongs to no schema, by its catalog. */
const DATABASE_WIDE = new Map([
  ['pg_authid', 'roles'],
  ['pg_auth_members', 'role memberships'],
  ['pg_db_role_setting', 'default settings'],
  ['pg_database', 'own properties'],
  ['pg_event_trigger', 'event triggers'],
  ['pg_publication', 'publications'],
  ['pg_publication_rel', 'publications'],
  ['pg_foreign_server', 'foreign servers'],
  ['pg_user_mapping', 'user mappings'],
]);

// These counters are this connection's own, and nothing resets them while a transaction is open.
const WRITES = `ARRAY(SELECT pg_stat_get_xact_tuples_inserted(c) + pg_stat_get_xact_tuples_updated(c)
  + pg_stat_get_xact_tuples_deleted(c) FROM unnest($1::regclass[]) c)`;

const STATE = `SELECT txid_current(), array_to_string(${WRITES}, ' ') AS writes,
  to_json(current_schemas(false)) AS path, current_setting('search_path') AS setting`;

const OWN_NAMES = `SELECT name FROM unnest($2::name[]) name WHERE EXISTS (
  SELECT FROM pg_class WHERE relname = name
    AND relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = $1) OFFSET 0)`;

const CLEARED = /^(?:[\s,"]|pg_catalog|pg_temp)*$/;

// Only into public, the search path or another tenant. Supabase's users point at auth.users.
const CROSSED_KEY = `
  SELECT k.conname AS key, c.relname AS "table", t.nspname AS schema, t.relname AS name
  FROM ${OWN_RELATIONS} c,
    LATERAL (SELECT conname, confrelid, xmin FROM pg_constraint
      WHERE conrelid = c.oid AND contype = 'f' OFFSET 0) k,
    LATERAL (SELECT relname, relnamespace, (SELECT nspname FROM pg_namespace WHERE oid = relnamespace)
      FROM pg_class WHERE oid = k.confrelid AND relnamespace <> c.relnamespace OFFSET 0) t,
    LATERAL (SELECT reltype FROM pg_class WHERE relname = t.relname
      AND relnamespace = c.relnamespace AND relkind IN ('r', 'p') OFFSET 0) twin
  WHERE (${writtenHere('k.xmin')}
      OR EXISTS (SELECT FROM pg_type WHERE oid = twin.reltype AND ${writtenHere('xmin')} OFFSET 0))
    AND (t.nspname = ANY ($2::name[]) OR EXISTS (SELECT FROM pg_class
      WHERE relname = 'keel_migrations' AND relnamespace = t.relnamespace OFFSET 0))
  LIMIT 1`;

const DEFAULT_RIGHTS = `SELECT FROM pg_default_acl WHERE ${writtenHere('xmin')}
  AND defaclnamespace IS DISTINCT FROM (SELECT oid FROM pg_namespace WHERE nspname = $1)`;

/** One thing that a file did outside the tenant's schema. */
export interface Change {
  readonly verb: 'creates' | 'changes' | 'drops' | 'writes to';
  /** Such as `table`. `database` is for what belongs to no schema. */
  readonly kind: string;
  readonly schema: string;
  readonly name: string;
}

/** A foreign key to another schema's table, where the tenant has a table of that name. */
export interface CrossedKey extends Pick<Change, 'schema' | 'name'> {
  readonly key: string;
  readonly table: string;
}

/** What the catalog says of some statements. */
export interface Effects {
  readonly changes: readonly Change[];
  readonly crossedKey: CrossedKey | undefined;
  /** The schemas in which a name with no schema was looked for. */
  readonly path: readonly string[];
  readonly isPathCleared: boolean;
  /** Of the names that they act on, those of tables that the tenant had beforehand. */
  readonly ownNames: readonly string[];
}

type Flag = 't' | 'f';

interface Finding extends Omit<Change, 'verb'> {
  readonly id: string;
  readonly state: string;
  readonly is_locked: Flag;
  readonly is_written: Flag;
  readonly has_own_row: Flag;
  readonly has_own_part: Flag;
}

/** Starts to watch a transaction. The result tells what has been done in it since. */
export async function watch(
  db: Db,
  schema: string,
  mentions: Mentions,
): Promise<() => Promise<Effects>> {
  // First, because age() counts from the transaction's id only if it has one by then.
  const start = await stateOf(db);
  const values = [schema, [...new Set([...start.path, 'public', ...mentions.names])]];
  const read = <Row extends object>(text: string, params: unknown[] = []): Promise<Row[]> =>
    db.many<Row>({ text, types: AS_TEXT }, params);
  const targets = [...new Set(mentions.targets.map(({ name }) => name))];
  const own = await read<{ name: string }>(OWN_NAMES, [schema, targets]);
  // A cursor keeps the snapshot of this moment, and reads the locks only when it is fetched.
  const before = changesQuery('before', mentions.isDynamic);
  await db.query(`DECLARE ${CURSOR} NO SCROLL CURSOR FOR ${before}`, values);

  return async () => {
    const end = await stateOf(db);
    const path = [...start.path, ...end.path];
    const old = await read<Finding>(`FETCH ALL FROM ${CURSOR}`);
    await db.query(`CLOSE ${CURSOR}`);
    const now = await read<Finding>(changesQuery('after', mentions.isDynamic), values);
    const [crossedKey] = await read<CrossedKey>(CROSSED_KEY, [schema, ['public', ...path]]);
    const wide = [...DATABASE_WIDE.values()].filter((_, at) => start.writes[at] !== end.writes[at]);
    if (mentions.names.has('privileges') && (await db.exists(DEFAULT_RIGHTS, [schema]))) {
      wide.push('default privileges');
    }
    return {
      changes: [
        ...differences(old, now),
        ...wide.map((name): Change => ({ verb: 'changes', kind: 'database', schema: '', name })),
      ],
      crossedKey,
      path,
      isPathCleared: CLEARED.test(end.setting),
      ownNames: own.map(({ name }) => name),
    };
  };
}

async function stateOf(db: Db): Promise<{ writes: string[]; path: string[]; setting: string }> {
  const { writes, path, setting } = await db.one<Record<'writes' | 'path' | 'setting', string>>(
    { text: STATE, types: AS_TEXT },
    [[...DATABASE_WIDE.keys()]],
  );
  return { writes: writes.split(' '), path: JSON.parse(path) as string[], setting };
}

function differences(old: readonly Finding[], now: readonly Finding[]): Change[] {
  const before = new Map(old.map((finding) => [finding.id, finding]));
  const after = new Map(now.map((finding) => [finding.id, finding]));
  // Under its old name, which is the one that the file used.
  const changes = [...new Map([...after, ...before]).values()].flatMap(
    ({ id, kind, schema, name }) => {
      const verb = verbFor(before.get(id), after.get(id));
      return verb ? [{ verb, kind, schema, name }] : [];
    },
  );
  const rank = ({ kind }: Change): number => Number(kind !== 'table');
  return changes.sort((a, b) => rank(a) - rank(b));
}

function verbFor(old: Finding | undefined, now: Finding | undefined): Change['verb'] | undefined {
  if (!now) return old?.is_locked === 't' ? 'drops' : undefined;
  // A new index is a change to its table, and an extension is the whole database's by nature.
  const isMinor = now.kind === 'index' || now.kind === 'extension';
  if (!old && now.has_own_row === 't') return isMinor ? undefined : 'creates';
  if (now.has_own_row === 't' && now.state !== old?.state) return 'changes';
  if (isMinor) return undefined;
  if (now.has_own_part === 't' || old?.has_own_part === 't') return 'changes';
  return now.is_written === 't' && now.kind !== 'sequence' ? 'writes to' : undefined;
}
