// All that is known here of @nestjs/swagger: the metadata that its decorators write. Writing it
// directly needs no import, which a decorator could not await. The OpenAPI tests of libs/api and
// libs/custom-types fail if it moves.
const PROPERTY = 'swagger/apiModelProperties';
const PROPERTY_NAMES = 'swagger/apiModelPropertiesArray';
const PARAMETERS = 'swagger/apiParameters';
const RESPONSES = 'swagger/apiResponse';
const EXCLUDED = 'swagger/apiExcludeEndpoint';
const PLUGIN_FACTORY = '_OPENAPI_METADATA_FACTORY';

/** The options of `@ApiProperty()`, or those of a parameter. */
export type OpenApiOptions = Readonly<Record<string, unknown>>;

/** What `@ApiProperty()` and swagger's compiler plugin have said of a property. */
export function documentedProperty(prototype: object, property: string): OpenApiOptions {
  const factory = Reflect.get(prototype.constructor, PLUGIN_FACTORY) as
    (() => Record<string, OpenApiOptions | undefined>) | undefined;
  const decorated = Reflect.getMetadata(PROPERTY, prototype, property) as
    OpenApiOptions | undefined;
  return { ...factory?.()[property], ...decorated };
}

/** Does what `@ApiProperty(options)` does. */
export function documentProperty(
  prototype: object,
  property: string,
  options: OpenApiOptions,
): void {
  const names = (Reflect.getMetadata(PROPERTY_NAMES, prototype) ?? []) as string[];
  Reflect.defineMetadata(PROPERTY_NAMES, [...new Set([...names, `:${property}`])], prototype);
  Reflect.defineMetadata(PROPERTY, options, prototype, property);
}

/** Does what `@ApiParam()`, `@ApiQuery()`, `@ApiHeader()` and `@ApiBody()` do. */
export function documentParameters(handler: object, parameters: readonly OpenApiOptions[]): void {
  const earlier = (Reflect.getMetadata(PARAMETERS, handler) ?? []) as OpenApiOptions[];
  Reflect.defineMetadata(PARAMETERS, [...earlier, ...parameters], handler);
}

/** The options of each `@ApiResponse()`, by status. */
export type OpenApiResponses = Readonly<Record<string, OpenApiOptions>>;

export function documentedResponses(target: object): OpenApiResponses | undefined {
  return Reflect.getMetadata(RESPONSES, target) as OpenApiResponses | undefined;
}

/** Takes the place of a handler's `@ApiResponse()` decorators. */
export function documentResponses(handler: object, responses: OpenApiResponses | undefined): void {
  Reflect.defineMetadata(RESPONSES, responses, handler);
}

/** Does what `@ApiExcludeEndpoint()` does. */
export function hideFromOpenApi(handler: object): void {
  Reflect.defineMetadata(EXCLUDED, { disable: true }, handler);
}
