import { RECORD } from '../fence/move-record.js';
import type { Site } from '../site/site.js';
import { isNotOfExtension, literal, schemaOid } from '../site/sql-text.js';

const PATH_ENTRY = /"((?:[^"]|"")*)"|[^,\s]+/g;

/** A function that holds its schema's name as text, which renaming the schema does not change. */
export interface SelfNamingRoutine {
  readonly name: string;
  readonly isInBody: boolean;
  /** Its own search path, if the schema is on that. */
  readonly searchPath: readonly string[] | null;
}

export async function readSelfNamingRoutines(site: Site): Promise<SelfNamingRoutine[]> {
  const routines = await site.rows<{ name: string; body: string; path: string | null }>(`
    SELECT oid::regprocedure AS name, prosrc AS body, (SELECT substr(entry, strpos(entry, '=') + 1)
        FROM unnest(proconfig) entry WHERE starts_with(entry, 'search_path=')) AS path
      FROM pg_proc p WHERE pronamespace = ${schemaOid(site.schema)} AND ${isNotOfExtension('p')}
        AND NOT starts_with(proname, '${RECORD}_')`);
  const spellings = [site.schema, site.quoted].map((text) => text.replace(/[^\w\s]/g, '\\$&'));
  const qualifier = new RegExp(String.raw`(?<![\w$])(${spellings.join('|')})\s*\.`, 'i');
  return routines
    .map(({ name, body, path }) => {
      const entries = [...(path ?? '').matchAll(PATH_ENTRY)].map(
        ([bare, quoted]) => quoted?.replaceAll('""', '"') ?? bare.toLowerCase(),
      );
      const searchPath = entries.includes(site.schema) ? entries : null;
      return { name, isInBody: qualifier.test(body), searchPath };
    })
    .filter(({ isInBody, searchPath }) => isInBody || searchPath);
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
