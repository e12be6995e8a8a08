import {
  documentedProperty,
  documentParameters,
  documentProperty,
  type OpenApiOptions,
} from '@keel/platform';
import type { Type } from '@nestjs/common';
import { isOptionalProperty } from './field-declarations.js';
import type { FieldKind, InputField } from './input-fields.js';
import type { InputSchema } from './input-schema.js';

const TYPES: Record<FieldKind, OpenApiOptions> = {
  string: { type: 'string' },
  number: { type: 'number' },
  boolean: { type: 'boolean' },
  bigint: { type: 'string' },
  date: { type: 'string', format: 'date-time' },
  wire: { type: 'string' },
  other: { type: 'string' },
};

/** Describes a handler's DTO to @nestjs/swagger, each field in the place that it comes from. */
export function documentInput({ type, fields }: InputSchema, handler: object): void {
  const inBody = fields.filter(({ source }) => source === 'body');
  const parameters = fields.flatMap((field): OpenApiOptions[] => {
    if (field.source === 'body') return [];
    if (field.source !== 'whole-body') return [textParameter(type, field)];
    if (inBody.length > 0) return [];
    return [{ in: 'body', required: true, ...wholeBodyType(type, field) }];
  });
  if (inBody.length > 0) {
    const body = inBody.length === fields.length ? type : bodyModel(type, inBody);
    parameters.push({ in: 'body', required: true, type: body });
  }
  documentParameters(handler, parameters);
}

function textParameter(type: Type<object>, field: InputField): OpenApiOptions {
  const { property, source, name, kind, isList } = field;
  const documented = documentedProperty(type.prototype as object, property);
  const hasDefault = Reflect.get(new type(), property) !== undefined;
  return {
    ...documented,
    ...(typeof documented.type === 'string' ? {} : { ...TYPES[kind], isArray: isList }),
    in: source,
    name,
    required: source === 'path' || !(hasDefault || isOptionalProperty(type, property)),
  };
}

function wholeBodyType(type: Type, { property }: InputField): OpenApiOptions {
  const prototype = type.prototype as object;
  const documented = documentedProperty(prototype, property);
  const declared: unknown = Reflect.getMetadata('design:type', prototype, property);
  return { type: documented.type ?? declared ?? Object, isArray: documented.isArray };
}

/** A model with only the fields of the body. */
function bodyModel(type: Type, fields: readonly InputField[]): Type {
  // eslint-disable-next-line @typescript-eslint/no-extraneous-class -- it only carries metadata
  class Body {}
  for (const { property } of fields) {
    const documented = documentedProperty(type.prototype as object, property);
    if ('type' in documented) documentProperty(Body.prototype, property, documented);
  }
  return Object.defineProperty(Body, 'name', { value: `${type.name}Body` });
}
