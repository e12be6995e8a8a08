import { distance } from 'fastest-levenshtein';

const LONGEST_NAME = 128;

/** A name without its case and separators: `max-age`, `max_age` and `maxAge` give the same. */
export function foldName(name: string): string {
  return name.toLowerCase().replace(/[-_\s]/g, '');
}

/** The hint `Did you mean "…"?` for the known name nearest to a misspelt one, if any is near. */
export function didYouMean(typed: string, known: Iterable<string>): string | undefined {
  if (typed.length > LONGEST_NAME) return undefined;
  const folded = foldName(typed);
  let nearest: string | undefined;
  let limit = Math.max(folded.length > 2 ? 2 : 1, Math.floor(folded.length / 3));
  for (const name of known) {
    const edits = distance(folded, foldName(name));
    if (edits <= limit) [nearest, limit] = [name, edits - 1];
  }
  return nearest === undefined ? undefined : `Did you mean "${nearest}"?`;
}
