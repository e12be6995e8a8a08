// What deploy needs of named middleware. It is no entry point of the package.
export { MiddlewarePlanner } from './nest/middleware.planner.js';
export { addReferences, REFERENCES, referencesOn } from './nest/references.metadata.js';
export { UseMiddlewareGuard } from './nest/use-middleware.guard.js';
export { PlacedReference } from './references/placed-reference.js';
export { Catalog } from './registry/catalog.js';
export { MIDDLEWARE_WARNINGS, type MiddlewareWarning } from './registry/middleware-risks.js';
