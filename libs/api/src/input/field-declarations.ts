import type { Type } from '@nestjs/common';
import { Allow, getMetadataStorage, ValidationTypes, type MetadataStorage } from 'class-validator';

// Declarations live in class-validator's metadata, because that is what PartialType, PickType and
// OmitType copy. A field that lost its source there would be read from the body instead.

/** One class-validator decorator on one property. */
export type Rule = ReturnType<MetadataStorage['getTargetValidationMetadatas']>[number];

/** Where a field comes from. `body` is one field of the body, and `whole-body` is all of it. */
export type FieldSource = 'path' | 'query' | 'header' | 'body' | 'whole-body';

interface DeclaredSource {
  readonly source: FieldSource;
  readonly name: string | undefined;
  /** The class that has the decorator, even where a mapped type has copied it. */
  readonly owner: Type;
}

/** Stands among a rule's constraints to say that the field's decorator does its own parsing. */
export class WireRule {
  constructor(
    readonly isList: boolean,
    /** The wire form of one value. */
    readonly write: (value: unknown) => unknown,
    /** Gives a value the field's type and scale. */
    readonly read: (value: unknown) => unknown,
  ) {}
}

/** The decorator that says where a field comes from, and under which name. */
export function declareSource(source: FieldSource, name?: string): PropertyDecorator {
  return (prototype, key) => {
    const inputSource: DeclaredSource = { source, name, owner: prototype.constructor as Type };
    Allow({ context: { inputSource } })(prototype, key);
  };
}

/** The rules of a class, inherited ones included, by property. */
export function rulesByProperty(type: Type): Map<string, Rule[]> {
  const storage = getMetadataStorage();
  const rules = storage.getTargetValidationMetadatas(type, '', false, false);
  return new Map(Object.entries(storage.groupByPropertyName(rules)));
}

/** The sources that a property's decorators declare. */
export function declaredSources(rules: readonly Rule[]): DeclaredSource[] {
  return rules.flatMap(
    (rule) => (rule.context as { inputSource?: DeclaredSource } | undefined)?.inputSource ?? [],
  );
}

export function wireRuleOf(rules: readonly Rule[]): WireRule | undefined {
  return rules
    .flatMap((rule) => rule.constraints as unknown[])
    .find((it) => it instanceof WireRule);
}

/** Whether a property has `@IsOptional()` or `@ValidateIf()`. */
export function isOptionalProperty(type: Type, property: string): boolean {
  const rules = rulesByProperty(type).get(property) ?? [];
  return rules.some((rule) => rule.type === ValidationTypes.CONDITIONAL_VALIDATION);
}
