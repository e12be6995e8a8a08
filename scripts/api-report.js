// Writes etc/api/*.txt: the declarations that each entry point exposes, without their comments.
// With --check it compares instead. Either way it fails on an export, method or option with no
// TSDoc, and on a change that would break a program written against a release.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import ts from 'typescript';
import {
  declarationProgram,
  entryPoints,
  exportsOf,
  original,
  ownDeclarations,
  printDeclarations,
  publicPart,
} from './api/declarations.js';
import { breaksOfReleases, releasedDeclarations } from './api/releases.js';

/** Members that Nest calls, and users do not. */
const CALLED_BY_OTHERS =
  /^(canActivate|intercept|catch|configure|(on|before)(Module|Application)\w+)$/;

const program = declarationProgram(releasedDeclarations());
const checker = program.getTypeChecker();

/**
 * @param {ts.Symbol[]} exported
 * @returns {string} The exports, then the types that they mention and that are not exported here.
 */
function report(exported) {
  const blocks = printDeclarations(checker, exported).blocks.map(({ symbol, text }) =>
    exported.includes(symbol) ? `export ${text}` : text,
  );
  return `${blocks.join('\n\n')}\n`;
}

/**
 * @param {ts.Symbol} symbol
 * @returns {string[]} Its name, and those of its methods and options, where they have no TSDoc.
 */
function undocumented(symbol) {
  const members = ownDeclarations(symbol)
    .map((node) => publicPart(node))
    .flatMap((node) =>
      ts.isClassDeclaration(node) || ts.isInterfaceDeclaration(node) ? [...node.members] : [],
    )
    .filter(
      (member) =>
        ts.isMethodDeclaration(member) ||
        ts.isMethodSignature(member) ||
        symbol.name.endsWith('Options'),
    )
    .flatMap(({ name }) => (name && checker.getSymbolAtLocation(name)) ?? [])
    .filter((member) => !CALLED_BY_OTHERS.test(member.name));
  return [symbol, ...members]
    .filter((each) => each.getDocumentationComment(checker).length === 0)
    .map((each) => (each === symbol ? symbol.name : `${symbol.name}.${each.name}`));
}

const problems = [];
mkdirSync('etc/api', { recursive: true });
for (const [alias, source] of entryPoints) {
  const exported = exportsOf(program, source)
    .map((symbol) => original(checker, symbol))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
  for (const name of exported.flatMap(undocumented)) {
    problems.push(`${alias}: ${name} has no TSDoc.`);
  }
  const file = `etc/api/${alias.replaceAll('/', '.')}.txt`;
  if (!process.argv.includes('--check')) {
    writeFileSync(file, report(exported));
  } else if (!existsSync(file) || readFileSync(file, 'utf8') !== report(exported)) {
    problems.push(`${alias} differs from ${file}. If that is meant, run: npm run api`);
  }
}
problems.push(...breaksOfReleases(program));
for (const problem of problems) console.error(problem);
process.exitCode = problems.length === 0 ? 0 : 1;
