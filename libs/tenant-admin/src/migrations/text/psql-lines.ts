import { blank, edited, keywordOf, tokensOf, type Edit, type Refuse } from './tokens.js';

// These concern only psql's own screen, its error handling, and its guard against hostile dumps.
const HARMLESS =
  /^\\(?:(?:un)?restrict|q?echo|warn|timing|pset|(?:un)?set\s+(?:ON_ERROR_STOP|ECHO|QUIET|VERBOSITY))\b[^\\]*$/;

/** The text with spaces for the psql commands that change nothing. The others are refused. */
export function withoutPsqlLines(sql: string, refuse: Refuse): string {
  const edits: Edit[] = [];
  let [first, previous] = ['', ';'];
  for (const token of tokensOf(sql)) {
    if (token.kind === 'comment') continue;
    if (token.kind === 'psql') {
      if (!HARMLESS.test(token.text)) refuse(token.start, needsPsql(token.text));
      edits.push(blank(sql, token.start, token.end));
      continue;
    }
    const word = keywordOf(token);
    if (previous === ';') first = word;
    if (first === 'copy' && previous === 'from' && word === 'stdin') refuse(token.start, COPIES);
    previous = word;
  }
  return edited(sql, edits);
}

const COPIES =
  'has rows for COPY, which only psql can send. Dump with --schema-only, or with --inserts.';

function needsPsql(line: string): string {
  // The arguments may hold a password.
  const [command = ''] = line.split(/\s/, 1);
  const remedy = /^\\c(?:onnect)?$/.test(command) ? 'Dump without --create.' : 'Write it as SQL.';
  return `has the command ${command}, which only psql can run. ${remedy}`;
}
