/** A migration's number, such as `3` or `1.2.10`, with no needless zeros. */
export type Version = string;

const FLYWAY = /^V(\d+(?:[._]\d+)*)__/;
const NUMBERED = /^v?(\d+(?:\.\d+)*)(?:[-_. /]|$)/i;
const REPEATABLE = /^R__.+\.sql$/;
const SURELY_DOWN = /\.down\.sql$|^U\d+(?:[._]\d+)*__/i;
const DOWN_WORD = /[-_. ](?:down|undo|rollback|revert)(?=\.|$)/i;
const UP_WORD = /[-_. ](?:up|do)(?=\.|$)/i;

/** The version that a file's name, or the text of a version, starts with. */
export function versionOf(name: string): Version | undefined {
  const digits = (FLYWAY.exec(name) ?? NUMBERED.exec(name))?.[1];
  const parts = digits?.split(/[._]/).map(BigInt);
  return parts?.join('.').replace(/(?:\.0)+$/, '');
}

/** Part by part, so that 1.9 comes before 1.10. */
export function compareVersions(a: Version, b: Version): number {
  const [left, right] = [a.split('.'), b.split('.')];
  for (let at = 0; at < Math.max(left.length, right.length); at++) {
    const difference = BigInt(left[at] ?? 0) - BigInt(right[at] ?? 0);
    if (difference !== 0n) return difference < 0n ? -1 : 1;
  }
  return 0;
}

/** Flyway's `R__views.sql`, which runs again whenever it has changed. */
export function isRepeatable(name: string): boolean {
  return REPEATABLE.test(name);
}

export function isFlywayName(name: string): boolean {
  return isRepeatable(name) || (FLYWAY.test(name) && name.endsWith('.sql'));
}

/**
 * Which way a file goes. `3_scale_down.sql` is a migration, unless `3_scale.sql` or
 * `3_scale_up.sql` is beside it. Where other files come in such pairs, it might be either.
 */
export function directionsOf(names: readonly string[]): Map<string, 'up' | 'down' | 'either'> {
  const stem = (name: string, word: RegExp): string => name.replace(word, '').toLowerCase();
  const ups = new Set(names.flatMap((name) => [name.toLowerCase(), stem(name, UP_WORD)]));
  const isPaired = (name: string): boolean =>
    DOWN_WORD.test(name) && ups.has(stem(name, DOWN_WORD));
  const hasPairs = names.some((name) => isPaired(name) && !SURELY_DOWN.test(name));
  return new Map(
    names.map((name) => {
      if (SURELY_DOWN.test(name) || isPaired(name)) return [name, 'down'];
      return [name, hasPairs && DOWN_WORD.test(name) ? 'either' : 'up'];
    }),
  );
}
