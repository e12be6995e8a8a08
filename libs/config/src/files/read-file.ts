import { readFileSync, statSync } from 'node:fs';
import { decodeText, type FileLocation } from '@keel/options';
import { LineCounter, parseAllDocuments } from 'yaml';
import { LARGEST_FILE } from '../limits.js';
import type { Problems } from '../problems.js';
import type { ConfigNode } from '../tree/config-node.js';
import { NodeBuilder } from './node-builder.js';
import { explainFault } from './syntax-problems.js';

/** The documents of a YAML file. A file that cannot be parsed is reported and has none. */
export function readFile(file: string, problems: Problems): ConfigNode[] {
  const text = readText(file, problems);
  if (text === undefined) return [];
  const lineCounter = new LineCounter();
  const locate = (offset: number): FileLocation => {
    const { line, col } = lineCounter.linePos(offset);
    return { file, line, column: col };
  };
  // The parser's own check for duplicate keys takes quadratic time, and does not name the key.
  const options = { lineCounter, prettyErrors: false, uniqueKeys: false, resolveKnownTags: false };
  const documents = parseAllDocuments(text, options);
  // An unknown tag is only a warning, but it would swallow a value such as `!secret`.
  const faults = documents.flatMap(({ errors, warnings }) => [
    ...errors,
    ...warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED'),
  ]);
  if (faults.length === 0) {
    const builder = new NodeBuilder(locate, problems);
    return documents.flatMap(({ contents }) => (contents ? [builder.build(contents, [])] : []));
  }
  const lines = text.split('\n');
  const reported = new Set<number>();
  for (const fault of faults) {
    const place = locate(fault.pos[0]);
    if (reported.has(place.line)) continue;
    const { location, problem } = explainFault(fault, place, lines);
    if (!reported.has(location.line)) problems.add([], location, problem);
    reported.add(location.line).add(place.line);
  }
  return [];
}

function readText(file: string, problems: Problems): string | undefined {
  const start = { file, line: 1, column: 1 };
  let bytes: Buffer | undefined;
  try {
    bytes = statSync(file).size > LARGEST_FILE ? undefined : readFileSync(file);
  } catch (error) {
    const message = `The file cannot be read (${String((error as NodeJS.ErrnoException).code)}).`;
    problems.add([], start, { code: 'unreadable', message });
    return undefined;
  }
  if (!bytes) {
    const message = `The file is larger than ${LARGEST_FILE} bytes.`;
    problems.add([], start, { code: 'too-large', message, hint: 'Split it into several.' });
    return undefined;
  }
  const { text, flawAt } = decodeText(bytes);
  if (flawAt === undefined) return text;
  const lines = text.slice(0, flawAt).split('\n');
  const location = { file, line: lines.length, column: (lines.at(-1)?.length ?? 0) + 1 };
  problems.add([], location, {
    code: 'encoding',
    message:
      'This is neither UTF-8 nor UTF-16, but perhaps a legacy code page such as Windows-1252.',
    hint: 'Save the file as UTF-8.',
  });
  return undefined;
}
