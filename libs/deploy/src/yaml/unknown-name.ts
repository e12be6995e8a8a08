import { didYouMean, type Problem } from '@keel/options';

/** The problem with a name that is not one of `known`. `kind` follows "is not". */
export function unknownName(name: string, kind: string, known: Iterable<string>): Problem {
  const names = [...known];
  const hint = didYouMean(name, names) ?? `The choices are: ${names.join(', ') || 'none'}.`;
  return { code: 'unknown', value: name, message: `is not ${kind}.`, hint };
}
