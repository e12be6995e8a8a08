import { isOptionalProperty, isTypedInput, WireRule } from '@keel/api';
import { documentedProperty, documentProperty } from '@keel/platform';
import type { Type as Class } from '@nestjs/common';
import { Transform, Type, type TransformFnParams, type TypeHelpOptions } from 'class-transformer';
import { ValidateBy, type ValidationArguments, type ValidationOptions } from 'class-validator';

/** How one kind of value crosses the wire. `read` and `write` throw for what they refuse. */
export interface FieldCodec {
  /** The name of the class-validator constraint. */
  readonly rule: string;
  /** Takes the wire form, or a value that has been read already. */
  readonly read: (value: unknown) => unknown;
  readonly write: (value: unknown) => unknown;
  /** Why a client may not send a value that code may hold, if that is so. */
  readonly refuseFromClient?: (value: unknown) => string | undefined;
  /** The OpenAPI schema of one value. */
  readonly schema: Readonly<Record<string, unknown>>;
}

/** The decorator that parses, validates, serializes and documents a field. */
export function WireField(
  codec: FieldCodec,
  { each, ...validation }: ValidationOptions,
): PropertyDecorator {
  return (prototype, key) => {
    const isList = each ?? Reflect.getMetadata('design:type', prototype, key) === Array;
    const field = new Field(codec, isList);
    const validator = {
      validate: (_value: unknown, args: ValidationArguments) => !field.problem(args),
      defaultMessage: (args: ValidationArguments) => field.problem(args) ?? '',
    };
    const constraints = [new WireRule(isList, codec.write, codec.read)];
    const decorators = [
      Type((help) => field.prepare(help)),
      Transform((params) => field.read(params), { toClassOnly: true }),
      Transform(({ value }) => field.write(value), { toPlainOnly: true }),
      ValidateBy({ name: codec.rule, constraints, validator }, validation),
    ];
    for (const decorate of decorators) decorate(prototype, key);
    document(
      prototype,
      String(key),
      isList ? { type: 'array', items: codec.schema } : codec.schema,
    );
  };
}

class Field {
  /** The DTO that each plain object is becoming. `@Transform` is not told, and `@Type` is. */
  private readonly targets = new WeakMap<object, object>();
  /** Kept beside the DTO, so that a database row still maps to one if nobody validates it. */
  private readonly refusals = new WeakMap<object, string>();

  constructor(
    private readonly codec: FieldCodec,
    private readonly isList: boolean,
  ) {}

  /** Names no type, which keeps `enableImplicitConversion` from making NaN of an enum's name. */
  prepare(help: TypeHelpOptions | undefined): Class {
    if (help && this.codec.refuseFromClient)
      this.targets.set(help.object, help.newObject as object);
    return undefined as never;
  }

  /** What cannot be read stays as it came, for the validator to explain. */
  read({ value, obj, options }: TransformFnParams): unknown {
    const target = this.targets.get(obj as object);
    if (target && !(obj instanceof target.constructor) && !isTypedInput(options)) {
      const refusal = [value as unknown]
        .flat()
        .map((it) => this.codec.refuseFromClient?.(it))
        .find(Boolean);
      if (refusal) this.refusals.set(target, refusal);
    }
    return mapValues(value, (item) => {
      try {
        return this.codec.read(item);
      } catch {
        return item;
      }
    });
  }

  write(value: unknown): unknown {
    return mapValues(value, this.codec.write);
  }

  problem({ value, object, property }: ValidationArguments): string | undefined {
    if (value === undefined || value === null) return `${property} is required`;
    if (this.isList && !Array.isArray(value)) return `${property} must be a list`;
    const refusal = this.refusals.get(object);
    if (refusal) return `${property}: ${refusal}`;
    const items = (this.isList ? value : [value]) as unknown[];
    for (const [index, item] of items.entries()) {
      try {
        this.codec.read(item);
      } catch (error) {
        return `${this.isList ? `${property}.${index}` : property}: ${(error as Error).message}`;
      }
    }
    return undefined;
  }
}

/** Maps a value or the items of a list. Null and blank text are no value. */
function mapValues(value: unknown, map: (item: unknown) => unknown): unknown {
  const mapOne = (item: unknown): unknown => {
    if (item === undefined || item === null) return item;
    return typeof item === 'string' && item.trim() === '' ? null : map(item);
  };
  return Array.isArray(value) ? value.map(mapOne) : mapOne(value);
}

/** What `@ApiProperty()` says wins, whichever decorator comes first, except for the type. */
function document(prototype: object, property: string, schema: FieldCodec['schema']): void {
  const { type: _declaredType, required, ...documented } = documentedProperty(prototype, property);
  documentProperty(prototype, property, {
    ...schema,
    ...documented,
    // A getter, because an @IsOptional() above this decorator has not run yet.
    get required(): unknown {
      return required ?? !isOptionalProperty(prototype.constructor as Class, property);
    },
  });
}
