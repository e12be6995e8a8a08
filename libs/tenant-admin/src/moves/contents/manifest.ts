import type { Site } from '../site/site.js';
import { schemaOid } from '../site/sql-text.js';
import { readNeeds, type Needs } from './needs.js';
import { readRights, type Rights } from './rights.js';
import { readSelfNamingRoutines, type SelfNamingRoutine } from './routines.js';
import type { TableContents } from './tables.js';

/** What decides whether a schema can be copied to a destination. */
export interface Outline {
  readonly schema: string;
  readonly needs: Needs;
  readonly rights: Rights;
  readonly routines: readonly SelfNamingRoutine[];
  /** PostgreSQL cannot move these to another schema with all their parts. */
  readonly rangeTypes: readonly string[];
}

/** All that goes with a dump. A backup stores it, so a change here is a new format of that file. */
export interface Manifest extends Outline {
  readonly tables: readonly TableContents[];
}

export async function readOutline(site: Site, sharedSchemas: readonly string[]): Promise<Outline> {
  const ranges = await site.rows<{ name: string }>(`SELECT oid::regtype AS name FROM pg_type
    WHERE typnamespace = ${schemaOid(site.schema)} AND typtype = 'r'`);
  return {
    schema: site.schema,
    needs: await readNeeds(site, sharedSchemas),
    rights: await readRights(site),
    routines: await readSelfNamingRoutines(site),
    rangeTypes: ranges.map(({ name }) => name),
  };
}

export function hasLedger({ tables }: Manifest): boolean {
  return tables.some(({ name }) => name.endsWith('.keel_migrations'));
}
