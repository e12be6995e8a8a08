import type { FieldDef } from 'pg';

/** Turns the texts that the server sent for one row into that row. */
export type RowReader = (texts: readonly (string | null)[]) => object;

interface Parsers {
  getTypeParser(oid: number, format: 'text'): (text: string) => unknown;
}

/** An object that gains more keys than this, one by one, becomes a hash table in V8. */
const MOST_COLUMNS = 16;

/**
 * A reader for rows of a few columns. pg first builds a template row, which pays for wide rows but
 * costs several times as much as reading one narrow row.
 */
export function narrowRowReader(
  fields: readonly FieldDef[],
  types: Parsers,
): RowReader | undefined {
  // Assigning to __proto__ would replace the row's prototype.
  if (fields.length > MOST_COLUMNS || fields.some(({ name }) => name === '__proto__')) return;
  const columns = fields.map(({ name, dataTypeID }) => ({
    name,
    parse: types.getTypeParser(dataTypeID, 'text'),
  }));
  return (texts) => {
    const row: Record<string, unknown> = {};
    let index = 0;
    for (const { name, parse } of columns) {
      const text = texts[index++] ?? null;
      row[name] = text === null ? null : parse(text);
    }
    return row;
  };
}
