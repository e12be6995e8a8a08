// The libraries' declarations, as users get them.
import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { aliases } from '../aliases.js';

/** The source file of each entry point. */
export const entryPoints = new Map(
  [...aliases]
    .filter(([alias]) => alias.startsWith('nest-keel'))
    .map(([alias, url]) => [alias, fileURLToPath(url)]),
);

/**
 * @param {string[]} otherFiles Files whose types are to be compared with the libraries'.
 * @returns {ts.Program} A program of the libraries' declaration files.
 */
export function declarationProgram(otherFiles = []) {
  const host = { ...ts.sys, onUnRecoverableConfigFileDiagnostic: () => undefined };
  const config = ts.getParsedCommandLineOfConfigFile(
    'tsconfig.build.json',
    { emitDeclarationOnly: true, skipLibCheck: false },
    host,
  );
  if (!config) throw new Error('tsconfig.build.json cannot be read.');
  /** @type {Map<string, string>} */
  const declared = new Map();
  ts.createProgram(config.fileNames, config.options).emit(
    undefined,
    (_file, text, _mark, _onError, sources) => {
      for (const { fileName } of sources ?? []) declared.set(fileName, text);
    },
  );
  const compilerHost = ts.createCompilerHost(config.options);
  compilerHost.readFile = (file) => declared.get(file) ?? ts.sys.readFile(file);
  return ts.createProgram([...config.fileNames, ...otherFiles], config.options, compilerHost);
}

/**
 * @param {ts.Program} program
 * @param {string} file
 * @returns {ts.Symbol[]} Its exports, by the names that users import.
 */
export function exportsOf(program, file) {
  const checker = program.getTypeChecker();
  const source = program.getSourceFile(file);
  const module = source && checker.getSymbolAtLocation(source);
  if (!module) throw new Error(`${file} is not a module.`);
  return checker.getExportsOfModule(module);
}

/**
 * @param {ts.TypeChecker} checker
 * @param {ts.Symbol} symbol
 * @returns {ts.Symbol}
 */
export function original(checker, symbol) {
  return symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
}

/**
 * @param {ts.TypeChecker} checker
 * @param {ts.Symbol | undefined} symbol
 * @returns {boolean} Whether an import of it exists at run time. After `export type` it does not.
 */
export function isValue(checker, symbol) {
  if (!symbol || symbol.declarations?.some(ts.isTypeOnlyImportOrExportDeclaration)) return false;
  return symbol.flags & ts.SymbolFlags.Alias
    ? isValue(checker, checker.getImmediateAliasedSymbol(symbol))
    : Boolean(symbol.flags & ts.SymbolFlags.Value);
}

/**
 * @param {ts.Symbol} symbol
 * @returns {ts.Node[]} Its top-level declarations in our own files.
 */
export function ownDeclarations(symbol) {
  return (symbol.declarations ?? []).filter((node) => {
    const { parent } = ts.isVariableDeclaration(node) ? node.parent.parent : node;
    return (
      !ts.isSourceFile(node) &&
      ts.isSourceFile(parent) &&
      !parent.fileName.includes('/node_modules/')
    );
  });
}

/**
 * Private members and injected constructors are no part of what users can rely on.
 * @param {ts.Node} node
 * @param {(hidden: ts.ConstructorDeclaration) => ts.ClassElement[]} inPlaceOfConstructor
 * @returns {ts.Node}
 */
export function publicPart(node, inPlaceOfConstructor = () => []) {
  if (!ts.isClassDeclaration(node)) return node;
  const members = node.members.flatMap((member) => {
    const isPrivate =
      ts.getCombinedModifierFlags(member) & ts.ModifierFlags.Private ||
      (member.name && ts.isPrivateIdentifier(member.name));
    if (ts.isConstructorDeclaration(member) && (isPrivate || !node.name?.text.endsWith('Error'))) {
      return inPlaceOfConstructor(member);
    }
    return isPrivate ? [] : [member];
  });
  return ts.factory.updateClassDeclaration(
    node,
    node.modifiers,
    node.name,
    node.typeParameters,
    node.heritageClauses,
    members,
  );
}

const printer = ts.createPrinter({ removeComments: true });

/**
 * @param {ts.TypeChecker} checker
 * @param {ts.Symbol[]} exported
 * @param {(node: ts.Node) => ts.Node} shownPart
 * @returns {{ blocks: { symbol: ts.Symbol, text: string }[], imports: ts.ImportSpecifier[] }}
 *   The exports and then the types that they mention, and what all those take from other packages.
 */
export function printDeclarations(checker, exported, shownPart = publicPart) {
  const reached = new Set(exported);
  /** @type {ts.ImportSpecifier[]} */
  const imports = [];
  /** @type {(node: ts.Node) => void} */
  const follow = (node) => {
    const symbol = ts.isIdentifier(node) ? checker.getSymbolAtLocation(node) : undefined;
    const target = symbol && original(checker, symbol);
    if (target && ownDeclarations(target).length > 0) reached.add(target);
    else imports.push(...(symbol?.declarations?.filter(ts.isImportSpecifier) ?? []));
    ts.forEachChild(node, follow);
  };
  const blocks = [];
  for (const symbol of reached) {
    for (const declaration of ownDeclarations(symbol)) {
      const shown = shownPart(declaration);
      ts.forEachChild(shown, follow);
      const text = printer.printNode(ts.EmitHint.Unspecified, shown, declaration.getSourceFile());
      // A statement can declare several constants, so each is printed without it.
      const statement = ts.isVariableDeclaration(shown) ? `const ${text};` : text;
      blocks.push({ symbol, text: statement.replace(/^(export )?(declare )?/, '') });
    }
  }
  return { blocks, imports };
}
