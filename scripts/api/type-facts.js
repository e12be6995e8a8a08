// What the compiler's types and symbols say of themselves.
import ts from 'typescript';

export const NULLISH = ts.TypeFlags.Undefined | ts.TypeFlags.Null;
const NAMED = ts.SymbolFlags.Class | ts.SymbolFlags.Interface | ts.SymbolFlags.TypeAlias;
export const ANYTHING = ts.TypeFlags.Any | ts.TypeFlags.Unknown;

/** @type {(node: ts.Declaration | undefined, flags: ts.ModifierFlags) => boolean} */
export const has = (node, flags) => Boolean(node && ts.getCombinedModifierFlags(node) & flags);

/** @type {(node: ts.Declaration | undefined) => boolean} */
export const isHidden = (node) => has(node, ts.ModifierFlags.NonPublicAccessibilityModifier);

/** @type {(symbol: ts.Symbol) => boolean} */
export const isOptional = (symbol) => Boolean(symbol.flags & ts.SymbolFlags.Optional);

/** @type {(symbol: ts.Symbol) => boolean} */
export const isReadonly = ({ flags, declarations }) =>
  (flags & ts.SymbolFlags.Accessor) === ts.SymbolFlags.GetAccessor.valueOf() ||
  has(declarations?.[0], ts.ModifierFlags.Readonly);

/** @type {(type: ts.Type) => readonly ts.Type[]} */
export const alternatives = (type) => (type.isUnion() ? type.types : [type]);

/** @type {(type: ts.Type) => boolean} */
export const isObject = (type) =>
  type.isIntersection()
    ? type.types.every((part) => part.flags & (ts.TypeFlags.Object | ts.TypeFlags.NonPrimitive))
    : Boolean(type.flags & ts.TypeFlags.Object);

/** @type {(type: ts.Type) => boolean} */
export const isComputed = (type) =>
  type.isIntersection()
    ? type.types.some(isComputed)
    : Boolean(type.flags & ts.TypeFlags.Instantiable);

/** @type {(symbol: ts.Symbol | undefined) => boolean} */
export const isForeign = (symbol) =>
  symbol?.declarations?.[0]?.getSourceFile().fileName.includes('/node_modules/') ?? false;

/** @type {(type: ts.Type) => boolean} */
export const isClass = (type) => Boolean((type.getSymbol()?.flags ?? 0) & ts.SymbolFlags.Class);

/** @type {(type: ts.Type) => ts.Symbol | undefined} */
export const ownName = (type) =>
  [type.aliasSymbol, type.getSymbol()].find(
    (symbol) => symbol && symbol.flags & NAMED && !isForeign(symbol),
  );

/** @type {(type: ts.Type) => ts.Type | undefined} */
export const genericOf = (type) => /** @type {Partial<ts.TypeReference>} */ (type).target;

/** @type {(signature: ts.Signature) => boolean} */
export const isMethod = ({ declaration }) =>
  declaration !== undefined &&
  (ts.isMethodSignature(declaration) || ts.isMethodDeclaration(declaration));

/** @type {(signature: ts.Signature) => { least: number, most: number }} */
export function arity({ parameters }) {
  const nodes = parameters.map(
    ({ valueDeclaration }) => /** @type {ts.ParameterDeclaration | undefined} */ (valueDeclaration),
  );
  return {
    least: nodes.filter((node) => !node?.questionToken && !node?.dotDotDotToken).length,
    most: nodes.at(-1)?.dotDotDotToken ? Infinity : nodes.length,
  };
}

/** @type {(parameter: ts.Type) => number | undefined} */
export function positionOf(parameter) {
  const node = parameter.getSymbol()?.declarations?.find(ts.isTypeParameterDeclaration);
  const owner = /** @type {ts.DeclarationWithTypeParameterChildren | undefined} */ (node?.parent);
  return node && owner && ts.getEffectiveTypeParameterDeclarations(owner).indexOf(node);
}
