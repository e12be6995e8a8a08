/** PostgreSQL cuts longer names short, so two of them could name one object. */
const LONGEST_NAME = 63;

const NUL_OR_LONE_SURROGATE = /[\0\p{Surrogate}]/u;

/** Whether text reaches PostgreSQL unchanged. */
export function isStorable(text: string): boolean {
  return !NUL_OR_LONE_SURROGATE.test(text);
}

/** Why PostgreSQL cannot hold this name as it is, as the end of a sentence. */
export function nameProblem(name: string): string | undefined {
  if (name === '') return 'is empty.';
  if (!isStorable(name)) return 'holds a character that PostgreSQL cannot store.';
  const bytes = Buffer.byteLength(name);
  return bytes > LONGEST_NAME
    ? `is ${bytes} bytes long, and PostgreSQL keeps only ${LONGEST_NAME} bytes of a name.`
    : undefined;
}

export function quoteIdentifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** In the form that means the same whatever `standard_conforming_strings` is. */
export function quoteLiteral(text: string): string {
  return `E'${text.replace(/['\\]/g, '$&$&')}'`;
}
