import type { Type } from '@nestjs/common';
import {
  declaredSources,
  rulesByProperty,
  wireRuleOf,
  type FieldSource,
  type Rule,
} from './field-declarations.js';

/** What a field's text is converted to. A `wire` field is parsed by its own decorator. */
export type FieldKind = 'string' | 'number' | 'boolean' | 'bigint' | 'date' | 'wire' | 'other';

/** One declared property of a DTO. */
export interface InputField {
  readonly property: string;
  readonly source: FieldSource;
  /** Its name in the request. A header's is in lower case. */
  readonly name: string;
  /** The kind of the value, or of each item of a list. */
  readonly kind: FieldKind;
  readonly isList: boolean;
  /** One value, or one item of a list, as it is written in a path, a query or a header. */
  readonly toText: (value: unknown) => string;
}

/** Chooses the source of a property that has no `@From…` decorator. */
export type DefaultSource = (property: string) => FieldSource;

const KIND_OF_TYPE = new Map<unknown, FieldKind>([
  ['String', 'string'],
  ['Number', 'number'],
  ['Boolean', 'boolean'],
  ['BigInt', 'bigint'],
  ['Date', 'date'],
]);

const KIND_OF_RULE = new Map<unknown, FieldKind>([
  ['isString', 'string'],
  ['isBoolean', 'boolean'],
  ['isDate', 'date'],
  ...['isInt', 'isNumber', 'isPositive', 'isNegative', 'min', 'max'].map(
    (name) => [name, 'number'] as const,
  ),
]);

/** Only text passes these, so `@IsDateString() born: Date` must not be converted. */
const TEXT_RULES = new Set<unknown>([
  'isDateString',
  'isIso8601',
  'isNumberString',
  'isBooleanString',
]);

/** Reads the fields of a DTO from its decorators. */
export function inputFields(type: Type<object>, defaultSource: DefaultSource): InputField[] {
  const defaults = new type();
  return [...rulesByProperty(type)].map(([property, rules]) => {
    const [declared, second] = declaredSources(rules);
    if (second) {
      throw new Error(`${type.name}.${property} has two sources. Keep one @From… decorator.`);
    }
    const wire = wireRuleOf(rules);
    const typeNames = [typeNameOf(type, property), classNameOf(Reflect.get(defaults, property))];
    const kind = wire ? 'wire' : kindOf(typeNames, rules);
    const isList = wire?.isList ?? (typeNames.includes('Array') || rules.some(isListRule));
    const isWholeBody =
      declared?.source === 'body' && (isList || kind === 'other') && hasOneFromBody(declared.owner);
    const source = isWholeBody ? 'whole-body' : (declared?.source ?? defaultSource(property));
    const name = declared?.name ?? property;
    return {
      property,
      source,
      name: source === 'header' ? name.toLowerCase() : name,
      kind,
      isList,
      toText: (value) => toText(wire ? wire.write(value) : value),
    };
  });
}

/** The name of a property's declared type. It is `Object` for a union or an inferred type. */
export function typeNameOf(type: Type, property: string): string | undefined {
  const prototype = type.prototype as object;
  return (Reflect.getMetadata('design:type', prototype, property) as Type | undefined)?.name;
}

export function isListRule(rule: Rule): boolean {
  return rule.each || rule.name?.startsWith('array') === true || rule.name === 'isArray';
}

function hasOneFromBody(type: Type): boolean {
  const sources = [...rulesByProperty(type).values()].flatMap(declaredSources);
  return sources.filter(({ source }) => source === 'body').length === 1;
}

/** TypeScript records no type for `page = 1` or for a list's items, so the rules speak too. */
function kindOf(typeNames: readonly unknown[], rules: readonly Rule[]): FieldKind {
  if (rules.some(({ name }) => TEXT_RULES.has(name))) return 'string';
  const kinds = [...typeNames.map((name) => KIND_OF_TYPE.get(name)), ...rules.map(kindOfRule)];
  return kinds.find((kind) => kind !== undefined) ?? 'other';
}

function kindOfRule({ name, constraints }: Rule): FieldKind | undefined {
  if (name !== 'isIn' && name !== 'isEnum') return KIND_OF_RULE.get(name);
  const choices: unknown = constraints[name === 'isIn' ? 0 : 1];
  const isNumeric = Array.isArray(choices) && choices.every((it) => typeof it === 'number');
  return isNumeric ? 'number' : undefined;
}

function classNameOf(value: unknown): string | undefined {
  return (value as { constructor?: Type } | null | undefined)?.constructor?.name;
}

function toText(value: unknown): string {
  return classNameOf(value) === 'Date' ? (value as Date).toISOString() : String(value);
}
