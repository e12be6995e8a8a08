import { retarget } from '../../migrations/text/source-schema.js';
import { namesSourceInString } from '../../migrations/text/source-strings.js';
import { codeOf, contentOf, isText, nameOf } from '../../migrations/text/tokens.js';
import { RECORD } from '../fence/move-record.js';
import type { Site } from '../site/site.js';
import { isNotOfExtension, literal, schemaOid } from '../site/sql-text.js';

const PATH_ENTRY = /"((?:[^"]|"")*)"|[^,\s]+/g;

/** A function or a trigger that holds its schema's name as text, which a renaming leaves as it is. */
export interface SelfNamingRoutine {
  readonly name: string;
  /** Whether the name is where it cannot be told from data or from an alias, and so must stay. */
  readonly isStuck: boolean;
  /** The statement that makes it, if its body has the name as `sourceSchema` writes it. */
  readonly definition: string | null;
  /** Its own search path, if the schema is on that. */
  readonly searchPath: readonly string[] | null;
}

interface Row extends Record<'name' | 'body' | 'definition', string> {
  readonly path: string | null;
}

export async function readSelfNamingRoutines(site: Site): Promise<SelfNamingRoutine[]> {
  const oid = schemaOid(site.schema);
  const routines = await site.rows<Row>(`
    SELECT oid::regprocedure AS name, prosrc AS body, pg_get_functiondef(oid) AS definition,
        (SELECT substr(entry, strpos(entry, '=') + 1)
          FROM unnest(proconfig) entry WHERE starts_with(entry, 'search_path=')) AS path
      FROM pg_proc p WHERE pronamespace = ${oid} AND prokind <> 'a' AND ${isNotOfExtension('p')}
        AND NOT starts_with(proname, '${RECORD}_')`);
  const objects = await site.rows<{ name: string }>(`
    SELECT relname AS name FROM pg_class WHERE relnamespace = ${oid}
    UNION SELECT proname FROM pg_proc WHERE pronamespace = ${oid}
    UNION SELECT typname FROM pg_type WHERE typnamespace = ${oid}`);
  const ownNames = new Set(objects.map(({ name }) => name));
  return [
    ...routines.map((row) => examine(row, site, ownNames)),
    ...(await readSelfNamingTriggers(site)),
  ].filter(({ isStuck, definition, searchPath }) => isStuck || (definition ?? searchPath));
}

/** Statements that put the schema's new name on the routines' search paths. */
export function repathSql(
  routines: readonly SelfNamingRoutine[],
  from: string,
  to: string,
): string[] {
  return routines.flatMap(({ name, searchPath }) => {
    const path = searchPath?.map((entry) => literal(entry === from ? to : entry));
    return path ? `ALTER ROUTINE ${name} SET search_path = ${path.join(', ')}` : [];
  });
}

/** Statements that put it in their bodies, once the schema has it. */
export function redefineSql(
  routines: readonly SelfNamingRoutine[],
  from: string,
  to: string,
): string[] {
  return routines.flatMap(({ definition }) => (definition ? renamed(definition, from, to) : []));
}

function examine(row: Row, site: Site, ownNames: ReadonlySet<string>): SelfNamingRoutine {
  const { name, body, definition, path } = row;
  const { schema, quoted } = site;
  const entries = [...(path ?? '').matchAll(PATH_ENTRY)].map(
    ([bare, inQuotes]) => inQuotes?.replaceAll('""', '"') ?? bare.toLowerCase(),
  );
  const code = codeOf(body);
  const mayBeAlias = code.some(
    ({ text }, at) =>
      text === quoted && code[at + 1]?.text === '.' && !ownNames.has(nameOf(code[at + 2]) ?? ''),
  );
  const rest = renamed(definition, schema, RECORD);
  const isStuck =
    mayBeAlias ||
    qualifier(schema).test(body) ||
    qualifier(quoted).test(rest) ||
    namesSourceInString(rest, { from: schema, ownNames, stays: () => false });
  const isInBody = body.includes(quoted) || /\bsearch_path\b/i.test(body);
  return {
    name,
    isStuck,
    definition: isInBody ? definition : null,
    searchPath: entries.includes(schema) ? entries : null,
  };
}

async function readSelfNamingTriggers(site: Site): Promise<SelfNamingRoutine[]> {
  const triggers = await site.rows<Record<'name' | 'definition', string>>(`
    SELECT format('the trigger %I on %s', tgname, tgrelid::regclass) AS name,
        pg_get_triggerdef(t.oid) AS definition
      FROM pg_trigger t JOIN pg_class c ON c.oid = tgrelid
      WHERE relnamespace = ${schemaOid(site.schema)} AND tgnargs > 0 AND NOT tgisinternal`);
  const namesSchema = (text: string): boolean =>
    text === site.schema || [site.schema, site.quoted].some((each) => qualifier(each).test(text));
  return triggers.map(({ name, definition }) => {
    const isStuck = codeOf(definition).filter(isText).map(contentOf).some(namesSchema);
    return { name, isStuck, definition: null, searchPath: null };
  });
}

function renamed(definition: string, from: string, to: string): string {
  return retarget(definition, { from, to, stays: () => false, isShared: false });
}

/** Matches a name before a dot, and not the host in an address. */
function qualifier(spelling: string): RegExp {
  const escaped = spelling.replace(/[^\w\s]/g, '\\$&');
  return new RegExp(String.raw`(?<![\w$@]|//|\w\.)${escaped}\s*\.`, 'i');
}
