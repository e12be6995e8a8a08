import { DbError } from '@keel/db-errors';
import type { Engine } from './client-internals.js';
import type { SchemaMarker } from './schema-marker.js';

const TEXT = String.raw`"(?:[^"\\\n]|\\.)*"`;
const COMMENT = String.raw`//[^\n]*|/\*[^]*?\*/`;
const LIST = String.raw`\bschemas\s*=\s*\[(?:${TEXT}|${COMMENT}|[\s,])*\]`;
const ATTRIBUTE = String.raw`@@\s*schema\s*\([^")]*${TEXT}`;

/** Texts and comments are matched so that nothing inside them is. */
const PIECE = new RegExp(`(${LIST}|${ATTRIBUTE})|${TEXT}|${COMMENT}`, 'g');
const NAME = new RegExp(`(${TEXT})|${COMMENT}`, 'g');

const DEFAULT_SOURCE = 'public';
const SUGGESTS_TENANTS = /tenant|template/i;

/**
 * Once a Prisma schema lists `schemas`, every model names one, and the adapter's schema counts for
 * nothing. So the tenants' schema is renamed to the marker, in the text that Prisma compiles from.
 */
export function markSourceSchema(
  engine: Engine,
  given: string | false | undefined,
  marker: SchemaMarker,
): void {
  if (given === false) return;
  const source = given ?? DEFAULT_SOURCE;
  const names = new Set<string>();
  const rename = (piece: string, text: string | undefined): string => {
    if (text === undefined) return piece;
    const name = JSON.parse(text) as string;
    names.add(name);
    return name === source ? `"${marker.name}"` : piece;
  };
  const marked = engine.datamodel.replace(PIECE, (piece, naming: string | undefined) =>
    naming === undefined ? piece : piece.replace(NAME, rename),
  );
  if (names.size === 0) return;
  // A wrong guess would give all tenants the same tables.
  const isDoubtful = given === undefined && [...names].some((name) => SUGGESTS_TENANTS.test(name));
  if (isDoubtful || !names.has(source)) throw unknownSource([...names], given);
  engine.datamodel = marked;
}

function unknownSource(names: readonly string[], given: string | undefined): DbError {
  const listed = names.map((name) => JSON.stringify(name)).join(', ');
  const problem =
    given === undefined
      ? "it is not clear which holds the tenants' models"
      : `sourceSchema is ${JSON.stringify(given)}`;
  return new DbError(
    'invalid-argument',
    `tenantPrisma: The Prisma schema lists ${listed}, and ${problem}. ` +
      'Set sourceSchema to the one that stands for the schema of each tenant, or to false if ' +
      'every model is to stay in the schema that it names.',
  );
}
