import { isRecord } from '@keel/options';
import type { Type } from '@nestjs/common';
import { ValidationTypes } from 'class-validator';
import { rulesByProperty } from './field-declarations.js';
import { isListRule, typeNameOf } from './input-fields.js';
import { wrongType, type FieldError } from './input.error.js';

/** Whether each `@ValidateNested()` property of a class holds a list. */
type Shape = readonly (readonly [property: string, isList: boolean])[];

/** `@ValidateNested()` lets `[]` pass for an object, and an object for a list. This does not. */
export class NestedShapes {
  private readonly shapes = new WeakMap<Type, Shape>();

  /** @param nameOf The client's name for a property of `dto`. It is empty for the whole body. */
  check(dto: object, nameOf: (property: string) => string): FieldError[] {
    return this.shapeOf(dto.constructor as Type).flatMap(([property, isList]) => {
      const value: unknown = Reflect.get(dto, property);
      const field = nameOf(property);
      if (!isList) return this.checkObject(value, field);
      if (isRecord(value)) return [wrongType(field || 'body', 'a list')];
      if (!Array.isArray(value)) return [];
      return value.flatMap((item, index) => this.checkObject(item, join(field, String(index))));
    });
  }

  private checkObject(value: unknown, field: string): FieldError[] {
    if (Array.isArray(value)) return [wrongType(field || 'body', 'an object')];
    return isRecord(value) ? this.check(value, (property) => join(field, property)) : [];
  }

  private shapeOf(type: Type): Shape {
    let shape = this.shapes.get(type);
    if (!shape) {
      shape = [...rulesByProperty(type)].flatMap(([property, rules]): Shape => {
        if (!rules.some((rule) => rule.type === ValidationTypes.NESTED_VALIDATION)) return [];
        const typeName = typeNameOf(type, property) ?? 'Object';
        const isList = typeName === 'Array' || rules.some(isListRule);
        // A union could be either.
        return typeName === 'Object' && !isList ? [] : [[property, isList]];
      });
      this.shapes.set(type, shape);
    }
    return shape;
  }
}

function join(parent: string, child: string): string {
  return parent ? `${parent}.${child}` : child;
}
