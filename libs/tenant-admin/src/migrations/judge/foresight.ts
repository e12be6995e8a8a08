import { AS_TEXT, type Db } from '@keel/postgres';
import { CREATES_IT, Mentions, type Target } from '../text/mentions.js';
import type { Change } from './watch.js';

const KIND =
  /\b(function|procedure|routine|aggregate|type|domain|index|view|sequence|collation)(?: concurrently)?(?: if not exists| if exists)?$/;
const WRITES = /\b(?:into|update|delete from)(?: only)?$/;
const FILLS_A_VARIABLE = /(?<!insert|merge) into$/;
const DROPS = /\bdrop\b(?!.* on\b)/;

const BODIES = `
  SELECT prosrc AS body FROM pg_proc p, pg_namespace n, pg_language l
  WHERE proname = ANY ($1::name[]) AND n.oid = pronamespace AND l.oid = prolang
    AND nspname <> 'pg_catalog' AND lanname IN ('sql', 'plpgsql')
    AND (nspname = ANY ($2::name[]) OR pg_function_is_visible(p.oid))`;

// A name with its schema counts whether or not the object is there yet.
const HOME = `
  SELECT nspname AS schema FROM pg_namespace
  WHERE nspname <> $1 AND nspname !~ '^pg_' AND CASE
    WHEN $2::name IS NOT NULL THEN nspname = $2
    WHEN $4 IN ('function', 'procedure', 'routine', 'aggregate') THEN oid IN (
      SELECT pronamespace FROM pg_proc p WHERE proname = $3 AND pg_function_is_visible(p.oid))
    WHEN $4 IN ('type', 'domain') THEN oid IN (
      SELECT typnamespace FROM pg_type t WHERE typname = $3 AND pg_type_is_visible(t.oid))
    ELSE oid IN (
      SELECT relnamespace FROM pg_class c WHERE relname = $3 AND pg_table_is_visible(c.oid)) END`;

/** What a statement will do, as far as its text and that of the routines that it calls can tell. */
export interface Foresight {
  readonly changes: readonly Change[];
  readonly mentions: Mentions;
  /** Whether it may do more: it builds SQL, or changes where names are looked for. */
  readonly isPartial: boolean;
}

/** For a statement that commits by itself, whose effects could be seen only once they are final. */
export async function foresee(db: Db, own: string, statement: string): Promise<Foresight> {
  const mentions = await withCalledBodies(db, statement);
  const isBare = ({ schema }: Target): boolean => schema === undefined;
  const made = mentions.targets.filter((each) => isBare(each) && CREATES_IT.test(each.lead));
  const changes: Change[] = [];
  for (const target of mentions.targets) {
    const { lead, schema, name } = target;
    const isOwn = made.some((each) => each.name === name) || FILLS_A_VARIABLE.test(lead);
    if (isBare(target) && isOwn) continue;
    const kind = KIND.exec(lead)?.[1] ?? 'table';
    const query = { text: HOME, types: AS_TEXT };
    for (const home of await db.many<{ schema: string }>(query, [own, schema, name, kind])) {
      changes.push({ verb: verbOf(lead), kind, schema: home.schema, name });
    }
  }
  for (const name of mentions.wideKinds) {
    changes.push({ verb: 'changes', kind: 'database', schema: '', name });
  }
  return { changes, mentions, isPartial: mentions.isDynamic || mentions.names.has('search_path') };
}

async function withCalledBodies(db: Db, statement: string): Promise<Mentions> {
  const texts = new Set([statement]);
  for (;;) {
    const mentions = new Mentions([...texts].join('\n;'));
    const values = [[...mentions.calls], [...mentions.qualifiers]];
    const rows = await db.many<{ body: string }>({ text: BODIES, types: AS_TEXT }, values);
    if (rows.every(({ body }) => texts.has(body))) return mentions;
    for (const { body } of rows) texts.add(body);
  }
}

function verbOf(lead: string): Change['verb'] {
  if (WRITES.test(lead)) return 'writes to';
  if (CREATES_IT.test(lead)) return 'creates';
  return DROPS.test(lead) ? 'drops' : 'changes';
}
