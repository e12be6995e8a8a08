// Compares a released type with today's. Assignability alone will not do: it lets an optional
// option vanish and a method's parameter narrow, and refuses two copies of a class.
import ts from 'typescript';
import {
  alternatives,
  ANYTHING,
  arity,
  genericOf,
  has,
  isClass,
  isComputed,
  isForeign,
  isHidden,
  isMethod,
  isObject,
  isOptional,
  isReadonly,
  NULLISH,
  ownName,
  positionOf,
} from './type-facts.js';

/**
 * Which way a value travels. What users pass `in` may widen. What comes `out` may gain members.
 * @typedef {'in' | 'out'} Direction
 */

/**
 * Types that travel both ways, and that only one side is meant to make.
 * @type {ReadonlyMap<string | undefined, Direction>}
 */
const ONE_WAY = new Map([
  // A builder returns these only for them to be passed in.
  ['CorsOptions', 'in'],
  // A middleware that calls another hands on the context that it was given.
  ['MiddlewareContext', 'out'],
]);

export class TypeComparison {
  #checker;
  /** @type {Map<ts.Type, Map<ts.Type, Partial<Record<Direction, string[]>>>>} */
  #compared = new Map();
  /** @type {Map<ts.Symbol, Set<Direction>>} */
  #directions = new Map();

  /** @param {ts.TypeChecker} checker */
  constructor(checker) {
    this.#checker = checker;
  }

  /**
   * @param {ts.Symbol} symbol A released type.
   * @returns {Direction[]} The ways that it has been seen to travel.
   */
  directionsOf(symbol) {
    // A union that is also a result is held fixed where it is returned.
    if (this.#checker.getDeclaredTypeOfSymbol(symbol).isUnion()) return ['in'];
    return [...(this.#directions.get(symbol) ?? ['out'])];
  }

  /**
   * @param {ts.Type} old
   * @param {ts.Type} now
   * @param {Direction} direction
   * @param {string} path
   * @returns {string[]}
   */
  breaks(old, now, direction, path) {
    if (old === now || (direction === 'out' && old.flags & ts.TypeFlags.Unknown)) return [];
    const [olds, nows] = [alternatives(old), alternatives(now)];
    const verb = direction === 'in' ? 'took' : 'gave';
    const changed = () => [`${path} ${verb} ${this.#text(old)}, and is now ${this.#text(now)}.`];
    /** @type {(was: ts.Type, is: ts.Type) => string[]} */
    const compare = (was, is) => this.#single(was, is, direction, path) ?? changed();

    const lost = olds
      .filter((was) => direction === 'in' || !(was.flags & NULLISH))
      .flatMap((was) => this.#closest(was, nows, (is) => compare(was, is)) ?? changed());
    if (direction === 'in') return [...lost, ...this.#inferenceBreaks(olds, nows, path)];
    const gained = nows.flatMap(
      (is) => this.#closest(is, olds, (was) => compare(was, is)) ?? changed(),
    );
    return [...new Set([...lost, ...gained])];
  }

  /**
   * @param {readonly ts.TypeParameterDeclaration[]} olds
   * @param {readonly ts.TypeParameterDeclaration[]} nows
   * @param {string} path
   * @returns {string[]}
   */
  typeParameterBreaks(olds, nows, path) {
    /** @type {(node: ts.TypeNode | undefined) => ts.Type} */
    const typeOf = (node) =>
      node ? this.#checker.getTypeFromTypeNode(node) : this.#checker.getUnknownType();
    if (nows.length < olds.length) return [`${path} has lost a type parameter.`];
    return nows.flatMap((now, index) => {
      const old = olds[index];
      const place = `${path}<${now.name.text}>`;
      // A function that had none was never called with any, so they are inferred.
      const isInferred = olds.length === 0 && ts.isFunctionLike(now.parent);
      if (!now.default && !isInferred && (!old || old.default))
        return [`${place} is now required.`];
      if (!old) return [];
      return [
        ...this.breaks(typeOf(old.constraint), typeOf(now.constraint), 'in', place),
        ...this.breaks(typeOf(old.default), typeOf(now.default), 'out', place),
      ];
    });
  }

  /**
   * @param {ts.Type} type
   * @param {readonly ts.Type[]} candidates
   * @param {(candidate: ts.Type) => string[]} compare
   * @returns {string[] | undefined} Nothing if one fits, or else the breaks of the one that is meant.
   */
  #closest(type, candidates, compare) {
    if (candidates.some((candidate) => compare(candidate).length === 0)) return [];
    /** @type {(each: ts.Type) => string | undefined} */
    const kindOf = (each) => (each.getCallSignatures().length > 0 ? '()' : each.getSymbol()?.name);
    const alike = candidates.filter((each) => isObject(each) && kindOf(each) === kindOf(type));
    return alike.length === 1 && alike[0] ? compare(alike[0]) : undefined;
  }

  /**
   * @param {ts.Type} old Not a union.
   * @param {ts.Type} now Not a union.
   * @param {Direction} direction
   * @param {string} path
   * @returns {string[] | undefined} Undefined if they are not even of one kind.
   */
  #single(old, now, direction, path) {
    const checker = this.#checker;
    /** @type {(fits: boolean) => string[] | undefined} */
    const verdict = (fits) => (fits ? [] : undefined);
    if (old === now) return [];
    if (now.flags & ANYTHING) return verdict(direction === 'in' || Boolean(old.flags & ANYTHING));
    if (old.flags & ts.TypeFlags.Any) return undefined;
    if (old.flags & now.flags & ts.TypeFlags.TypeParameter) {
      return verdict(positionOf(old) === positionOf(now));
    }
    if (isComputed(old)) return verdict(this.#text(old) === this.#text(now));
    if (now.flags & ts.TypeFlags.TypeParameter) {
      const bound = checker.getBaseConstraintOfType(now) ?? checker.getUnknownType();
      return verdict(this.breaks(old, bound, direction, path).length === 0);
    }

    const [source, target] = direction === 'in' ? [old, now] : [now, old];
    if (!isObject(old) || !isObject(now))
      return verdict(checker.isTypeAssignableTo(source, target));
    const areArrays = checker.isArrayType(old) && checker.isArrayType(now);
    if (areArrays && source.symbol.name === 'ReadonlyArray' && target.symbol.name === 'Array') {
      return undefined;
    }
    const isForeignName =
      checker.isTupleType(old) ||
      (isForeign(old.getSymbol()) &&
        Boolean(old.symbol.flags & (ts.SymbolFlags.Class | ts.SymbolFlags.Interface)));
    if (!isForeignName) {
      return checker.isArrayType(now) ? undefined : this.#named(old, now, direction, path);
    }
    if (!areArrays && (!genericOf(old) || genericOf(old) !== genericOf(now))) {
      return verdict(checker.isTypeAssignableTo(source, target));
    }
    const nows = checker.getTypeArguments(/** @type {ts.TypeReference} */ (now));
    return checker
      .getTypeArguments(/** @type {ts.TypeReference} */ (old))
      .flatMap((was, index) => this.breaks(was, nows[index] ?? was, direction, path));
  }

  /**
   * Compares two object types once, which also ends a cycle.
   * @param {ts.Type} old
   * @param {ts.Type} now
   * @param {Direction} travels
   * @param {string} path
   * @returns {string[]}
   */
  #named(old, now, travels, path) {
    const symbol = ownName(old);
    // Users pass in only the instances that the library made.
    const direction = isClass(old) && isClass(now) ? 'out' : (ONE_WAY.get(symbol?.name) ?? travels);
    if (symbol) this.#directions.set(symbol, new Set(this.#directions.get(symbol)).add(direction));

    /** @type {Map<ts.Type, Partial<Record<Direction, string[]>>>} */
    const partners = this.#compared.get(old) ?? new Map();
    const results = partners.get(now) ?? {};
    this.#compared.set(old, partners.set(now, results));
    if (!results[direction]) {
      const place = symbol?.name ?? path;
      results[direction] = [];
      results[direction] = [
        ...this.#memberBreaks(old, now, direction, place),
        ...this.#indexBreaks(old, now, direction, place),
        ...this.#callBreaks(old, now, direction, place),
      ];
    }
    return results[direction];
  }

  /** @type {(old: ts.Type, now: ts.Type, direction: Direction, path: string) => string[]} */
  #memberBreaks = (old, now, direction, path) => {
    const checker = this.#checker;
    /** @type {(type: ts.Type) => Map<ts.__String, ts.Symbol>} */
    const membersOf = (type) =>
      new Map(
        checker
          .getPropertiesOfType(type)
          .filter((member) => !isHidden(member.valueDeclaration) && !member.name.startsWith('#'))
          .map((member) => [member.escapedName, member]),
      );
    const [olds, nows] = [membersOf(old), membersOf(now)];

    const kept = [...olds].flatMap(([key, was]) => {
      const is = nows.get(key);
      const place = `${path}.${checker.symbolToString(was)}`;
      if (!is) return [`${place} is gone.`];
      if (isReadonly(is) && !isReadonly(was)) return [`${place} is now read-only.`];
      if (direction === 'out' && isOptional(is) && !isOptional(was)) {
        return [`${place} is now optional.`];
      }
      const owner = was.declarations?.[0]?.parent;
      const ownerName = owner && ts.isInterfaceDeclaration(owner) ? owner.name.text : undefined;
      const way = ONE_WAY.get(ownerName) ?? direction;
      return this.breaks(checker.getTypeOfSymbol(was), checker.getTypeOfSymbol(is), way, place);
    });
    const demanded = [...(direction === 'in' ? nows : [])]
      .filter(([key, is]) => {
        const was = olds.get(key);
        return !isOptional(is) && (!was || isOptional(was));
      })
      .map(([, is]) => `${path}.${checker.symbolToString(is)} is now required.`);
    return [...demanded, ...kept];
  };

  /** @type {(old: ts.Type, now: ts.Type, direction: Direction, path: string) => string[]} */
  #indexBreaks = (old, now, direction, path) => {
    const nows = this.#checker.getIndexInfosOfType(now);
    return this.#checker.getIndexInfosOfType(old).flatMap(({ keyType, type }) => {
      const index = nows.find((each) => each.keyType === keyType);
      const place = `${path}[${this.#text(keyType)}]`;
      return index ? this.breaks(type, index.type, direction, place) : [`${place} is gone.`];
    });
  };

  /** @type {(old: ts.Type, now: ts.Type, direction: Direction, path: string) => string[]} */
  #callBreaks = (old, now, direction, path) =>
    [ts.SignatureKind.Call, ts.SignatureKind.Construct].flatMap((kind) => {
      const isNew = kind === ts.SignatureKind.Construct;
      /** @type {(type: ts.Type) => ts.Signature[]} */
      const signaturesOf = (type) =>
        isNew && has(type.getSymbol()?.valueDeclaration, ts.ModifierFlags.Abstract)
          ? []
          : this.#checker
              .getSignaturesOfType(type, kind)
              .filter(({ declaration }) => !isHidden(declaration));
      const [olds, nows] = [signaturesOf(old), signaturesOf(now)];
      const place = isNew ? `new ${path}` : path;
      if (direction === 'in' && olds.length === 0 && nows.length > 0) {
        return [`${place} must now be a function.`];
      }
      return olds.flatMap((was) => {
        const overloads = nows.map((is) => this.#signatureBreaks(was, is, direction, place));
        const best = overloads.sort((a, b) => a.length - b.length)[0];
        return best ?? [`${place}() can no longer be called.`];
      });
    });

  /** @type {(old: ts.Signature, now: ts.Signature, direction: Direction, path: string) => string[]} */
  #signatureBreaks = (old, now, direction, path) => {
    const [was, is] = [arity(old), arity(now)];
    if (is.most < was.most) return [`${path}() has lost a parameter.`];
    if (direction === 'out' && is.least > was.least) return [`${path}() needs more arguments.`];
    // TypeScript lets only a method's parameter be annotated with a subtype, like Express's Request.
    if (direction === 'in' && was.most > 0 && isMethod(old) && !isMethod(now)) {
      return [`${path}() must keep a method's signature, or annotated callbacks stop compiling.`];
    }
    /** @type {(signature: ts.Signature) => readonly ts.TypeParameterDeclaration[]} */
    const generics = ({ declaration }) =>
      declaration ? ts.getEffectiveTypeParameterDeclarations(declaration) : [];
    const count =
      was.most === Infinity ? Math.max(old.parameters.length, now.parameters.length) : was.most;
    const parameters = Array.from({ length: count }, (_, index) =>
      this.breaks(
        old.getTypeParameterAtPosition(index),
        now.getTypeParameterAtPosition(index),
        direction === 'in' ? 'out' : 'in',
        `${path}(parameter ${index + 1})`,
      ),
    );
    return [
      ...this.typeParameterBreaks(generics(old), generics(now), path),
      ...parameters.flat(),
      ...this.breaks(old.getReturnType(), now.getReturnType(), direction, `${path}()`),
    ];
  };

  /**
   * An inline callback gets its parameters' types only if all the functions on offer agree on them.
   * @param {readonly ts.Type[]} olds
   * @param {readonly ts.Type[]} nows
   * @param {string} path
   * @returns {string[]}
   */
  #inferenceBreaks(olds, nows, path) {
    /** @type {(types: readonly ts.Type[]) => boolean} */
    const infers = (types) => {
      const lists = types
        .flatMap((type) => type.getCallSignatures())
        .map(({ parameters }) =>
          parameters.map((each) => this.#text(this.#checker.getTypeOfSymbol(each))).join(),
        );
      return new Set(lists).size === 1 && lists[0] !== '';
    };
    return infers(olds) && !infers(nows)
      ? [`${path} no longer gives an inline callback the types of its parameters.`]
      : [];
  }

  /**
   * @param {ts.Type} type
   * @returns {string}
   */
  #text(type) {
    return this.#checker.typeToString(type, undefined, ts.TypeFormatFlags.InTypeAlias);
  }
}
