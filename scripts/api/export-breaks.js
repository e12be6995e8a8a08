import ts from 'typescript';
import { exportsOf, isValue, original } from './declarations.js';
import { TypeComparison } from './type-comparison.js';

/**
 * @param {ts.TypeChecker} checker
 * @param {ts.Type} type
 * @returns {ts.Symbol[]} The classes that it extends, which `instanceof` and `@Catch()` see.
 */
function ancestors(checker, type) {
  const declared = checker.getDeclaredTypeOfSymbol(type.symbol);
  return (declared.isClassOrInterface() ? checker.getBaseTypes(declared) : [])
    .filter((base) => (base.getSymbol()?.flags ?? 0) & ts.SymbolFlags.Value)
    .flatMap((base) => [base.symbol, ...ancestors(checker, base)]);
}

/**
 * @param {ts.Symbol} symbol
 * @returns {readonly ts.TypeParameterDeclaration[]}
 */
function typeParametersOf({ declarations = [] }) {
  const node = declarations.find(
    (each) =>
      ts.isClassDeclaration(each) ||
      ts.isInterfaceDeclaration(each) ||
      ts.isTypeAliasDeclaration(each),
  );
  return node?.typeParameters ?? [];
}

/**
 * @param {ts.Program} program
 * @param {string} releasedFile
 * @param {string} file
 * @returns {string[]} What in `file` would break a program that compiled against `releasedFile`.
 */
export function exportBreaks(program, releasedFile, file) {
  const checker = program.getTypeChecker();
  const comparison = new TypeComparison(checker);
  const today = new Map(exportsOf(program, file).map((symbol) => [symbol.name, symbol]));
  const released = exportsOf(program, releasedFile);
  const releasedSymbols = released.map((symbol) => original(checker, symbol));
  const problems = [];
  const types = [];

  for (const exported of released) {
    const { name } = exported;
    const counterpart = today.get(name);
    if (!counterpart) {
      problems.push(`${name} is gone.`);
      continue;
    }
    const [old, now] = [original(checker, exported), original(checker, counterpart)];
    if (isValue(checker, exported) && !isValue(checker, counterpart)) {
      problems.push(`${name} is now only a type.`);
    } else if (isValue(checker, exported)) {
      const [was, is] = [checker.getTypeOfSymbol(old), checker.getTypeOfSymbol(now)];
      problems.push(...comparison.breaks(was, is, 'out', name));
    }
    if (!(old.flags & ts.SymbolFlags.Type)) continue;
    if (now.flags & ts.SymbolFlags.Type) types.push({ name, old, now });
    else problems.push(`${name} is no longer a type.`);
  }

  // After the values, since those show which way each type travels.
  for (const { name, old, now } of types) {
    const [was, is] = [checker.getDeclaredTypeOfSymbol(old), checker.getDeclaredTypeOfSymbol(now)];
    problems.push(
      ...comparison.typeParameterBreaks(typeParametersOf(old), typeParametersOf(now), name),
      ...comparison.directionsOf(old).flatMap((way) => comparison.breaks(was, is, way, name)),
    );
    if (!(old.flags & now.flags & ts.SymbolFlags.Class)) continue;
    const kept = ancestors(checker, is).map((base) => base.name);
    for (const base of ancestors(checker, was)) {
      const isNameable =
        releasedSymbols.includes(base) ||
        base.valueDeclaration?.getSourceFile() !== program.getSourceFile(releasedFile);
      if (isNameable && !kept.includes(base.name)) {
        problems.push(`${name} no longer extends ${base.name}.`);
      }
    }
  }
  return [...new Set(problems)];
}
