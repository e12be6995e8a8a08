import { createParamDecorator, type ExecutionContext, type Type } from '@nestjs/common';
import { plainToInstance } from 'class-transformer';
import { documentInput } from './input-openapi.js';
import { InputSchema, type InputRequest } from './input-schema.js';

const Bound = createParamDecorator((schema: InputSchema, context: ExecutionContext) =>
  schema.bind(context.switchToHttp().getRequest<InputRequest>()),
);

/**
 * Fills a parameter with one validated DTO from the path, query, headers and body. Fields with no
 * class-validator or `@From…` decorator are dropped. A wrong request gets a 400.
 * @param type The DTO class. Default: the type of the parameter.
 */
export function Input(type?: Type<object>): ParameterDecorator {
  return (target, key, index) => {
    const where = `${target.constructor.name}.${String(key)}`;
    if (key === undefined) throw new Error('@Input() belongs on a parameter of a route handler.');
    const declared = Reflect.getMetadata('design:paramtypes', target, key) as
      Type<object>[] | undefined;
    const dto = type ?? declared?.[index];
    const schema = dto && new InputSchema(dto, plainToInstance);
    if (!schema?.fields.length) {
      throw new Error(
        `@Input() in ${where} needs a class whose fields have class-validator or @From… ` +
          'decorators. An interface, or a class imported with "import type", is gone at run time.',
      );
    }
    documentInput(schema, Reflect.get(target, key) as object);
    Bound(schema)(target, key, index);
  };
}
