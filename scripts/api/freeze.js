// `node scripts/api/freeze.js <folder>` writes this checkout's public surface, for later releases
// to be compared with. See test/released/README.md.
import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import {
  declarationProgram,
  entryPoints,
  exportsOf,
  isValue,
  original,
  printDeclarations,
  publicPart,
} from './declarations.js';
import { entryPointsIn, readJson, SCHEMA_FILE } from './json-breaks.js';

const folder = process.argv[2];
if (folder === undefined) throw new Error('Name the folder to write to.');

const program = declarationProgram();
const checker = program.getTypeChecker();

/**
 * Of a constructor that the report hides, users can rely on one thing: that `new X()` works.
 * @param {ts.ConstructorDeclaration} hidden
 * @returns {ts.ClassElement[]}
 */
function bareConstructor(hidden) {
  const isOpen =
    !(ts.getCombinedModifierFlags(hidden) & ts.ModifierFlags.NonPublicAccessibilityModifier) &&
    hidden.parameters.every((each) => each.questionToken ?? each.dotDotDotToken);
  const modifiers = isOpen ? [] : [ts.factory.createModifier(ts.SyntaxKind.ProtectedKeyword)];
  return [ts.factory.createConstructorDeclaration(modifiers, [], undefined)];
}

/**
 * @param {ts.ImportSpecifier} specifier
 * @returns {string}
 */
function importLine({ name, propertyName, parent }) {
  const binding = propertyName ? `${propertyName.text} as ${name.text}` : name.text;
  return `import { ${binding} } from ${parent.parent.parent.moduleSpecifier.getText()};`;
}

/**
 * @param {string} source
 * @returns {string} One declaration file that needs no other file of ours.
 */
function standalone(source) {
  const exported = exportsOf(program, source).sort((a, b) => (a.name < b.name ? -1 : 1));
  const { blocks, imports } = printDeclarations(
    checker,
    exported.map((symbol) => original(checker, symbol)),
    (node) => publicPart(node, bareConstructor),
  );
  const names = exported.map((symbol) => {
    const { name } = original(checker, symbol);
    const binding = name === symbol.name ? name : `${name} as ${symbol.name}`;
    return `    ${isValue(checker, symbol) ? '' : 'type '}${binding},\n`;
  });
  const text = [
    [...new Set(imports.map(importLine))].sort().join('\n'),
    ...blocks.map((block) => block.text.replace(/^(?!interface |type )/, 'declare ')),
    `export {\n${names.join('')}};\n`,
  ].join('\n\n');
  const ownImport = /(from |import\()["'](\.|@keel\/|nest-keel).*/.exec(text);
  if (ownImport) throw new Error(`${source} would follow later code, through: ${ownImport[0]}`);
  return text.trimStart();
}

mkdirSync(folder, { recursive: true });
for (const [alias, source] of entryPoints) {
  writeFileSync(join(folder, `${alias.replaceAll('/', '.')}.d.ts`), standalone(source));
}
const listed = entryPointsIn(readJson('package.json'));
writeFileSync(join(folder, 'entry-points.json'), `${JSON.stringify(listed, null, 2)}\n`);
copyFileSync(SCHEMA_FILE, join(folder, 'schema.json'));
