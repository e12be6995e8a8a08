import type { FileLocation, Problem } from '@keel/options';
import type { ErrorCode, YAMLError } from 'yaml';
import { DEEPEST } from '../limits.js';

const QUOTE_IT = 'If it is part of a value, put the value in quotes.';

export const TOO_DEEP: Omit<Problem, 'value'> = {
  code: 'too-large',
  message: `The file nests deeper than ${DEEPEST} levels.`,
};

const KNOWN: Partial<Record<ErrorCode, Omit<Problem, 'value'>>> = {
  TAG_RESOLVE_FAILED: {
    code: 'syntax',
    message: 'A leading "!" starts a tag, and this is not a known one.',
    hint: QUOTE_IT,
  },
  RESOURCE_EXHAUSTION: TOO_DEEP,
  BAD_SCALAR_START: {
    code: 'syntax',
    message: 'YAML reserves the first character of this value.',
    hint: QUOTE_IT,
  },
  BAD_DQ_ESCAPE: {
    code: 'syntax',
    message: 'A backslash in double quotes starts an escape, and this is not one.',
    hint: 'Use single quotes.',
  },
  BLOCK_AS_IMPLICIT_KEY: {
    code: 'syntax',
    message: 'A colon and a space start a nested map, which cannot stand here.',
    hint: 'Check the indentation, or put the value in quotes.',
  },
};

/** Words a parser's error. The parser may quote the source after a colon, so that part is cut. */
function syntaxProblem({ code, message }: YAMLError, line: string): Omit<Problem, 'value'> {
  const known = KNOWN[code];
  if (known) return known;
  const hint = line.includes('${')
    ? 'Inside [ ] or { }, put a value with ${…} in quotes.'
    : undefined;
  return { code: 'syntax', message: `${message.replace(/(?<=\w): .*/s, '')}.`, hint };
}

const TAB: Omit<Problem, 'value'> = {
  code: 'syntax',
  message: 'This line is indented with a tab, which YAML forbids.',
  hint: 'Indent with spaces.',
};

export const NO_BREAK_SPACE: Omit<Problem, 'value'> = {
  code: 'syntax',
  message: 'This is a no-break space, as text copied from a web page often has.',
  hint: 'Type a plain space in its place.',
};

const WRONG_SPACE = /^ *\t(?=\s*[^\s#])|^ *(?:-|[^\s#]+:)?\u00a0/;

/** The cause of a parser's error. White space that only looks right can upset the line before it. */
export function explainFault(
  fault: YAMLError,
  location: FileLocation,
  lines: readonly string[],
): { location: FileLocation; problem: Omit<Problem, 'value'> } {
  for (const line of [location.line, location.line + 1]) {
    const [upToIt] = WRONG_SPACE.exec(lines[line - 1] ?? '') ?? [];
    if (upToIt === undefined) continue;
    const problem = upToIt.endsWith('\t') ? TAB : NO_BREAK_SPACE;
    return { location: { ...location, line, column: upToIt.length }, problem };
  }
  return { location, problem: syntaxProblem(fault, lines[location.line - 1] ?? '') };
}
