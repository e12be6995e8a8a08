import { declareSource } from './field-declarations.js';

/** Reads a field from a path parameter. The default name is that of the property. */
export function FromPath(name?: string): PropertyDecorator {
  return declareSource('path', name);
}

/** Reads a field from the query string. The default name is that of the property. */
export function FromQuery(name?: string): PropertyDecorator {
  return declareSource('query', name);
}

/** Reads a field from a request header, whose name may be in any case. */
export function FromHeader(name: string): PropertyDecorator {
  return declareSource('header', name);
}

/**
 * Reads a field from the body. If it is the only `@FromBody()` of its class and holds an object or
 * a list, it takes the whole body. Otherwise it is the body's field of that name.
 */
export function FromBody(): PropertyDecorator {
  return declareSource('body');
}
