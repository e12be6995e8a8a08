import { loadPeer } from '@keel/options';
import type { CustomTypesConfig } from 'pg';
import type { WireValue } from './messages.js';
import { valueMapperOf, type PgModule } from './pg-internals.js';

/** pg, and what is derived from it once. */
export interface PgDriver {
  readonly pg: PgModule;
  readonly toWire: (value: unknown) => WireValue;
  /** pg's parsers, but for the types that they would round or shift. */
  readonly types: CustomTypesConfig;
}

const OID = { text: 25, date: 1082, numeric: 1700, bigint: 20 };
const ARRAY_OID = { text: 1009, date: 1182, numeric: 1231, bigint: 1016 };

export async function loadDriver(): Promise<PgDriver> {
  const { default: pg } = await loadPeer('pg', 'DbPoolManagerModule', () => import('pg'));
  return { pg, toWire: valueMapperOf(pg), types: exactTypes(pg.types) };
}

function exactTypes(global: CustomTypesConfig): CustomTypesConfig {
  const parserOf = global.getTypeParser as (oid: number, format?: string) => unknown;
  const asText = new Map<number, number>();
  for (const oids of [OID, ARRAY_OID]) {
    for (const oid of Object.values(oids)) asText.set(oid, oids.text);
  }
  const getTypeParser = (oid: number, format?: string): unknown =>
    parserOf(asText.get(oid) ?? oid, format);
  return { getTypeParser };
}
