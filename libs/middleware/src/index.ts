export { beforeRouting } from './chain/traits.js';
export type {
  Middleware,
  MiddlewareConfig,
  MiddlewareContext,
  MiddlewareFactory,
  MiddlewareReference,
  MiddlewareRequest,
} from './middleware.interface.js';
export { NamedMiddlewareModule } from './named-middleware.module.js';
export type { MiddlewareDefinition, NamedMiddlewareOptions } from './named-middleware.options.js';
export { MiddlewareType } from './nest/middleware-type.decorator.js';
export { MiddlewareValue } from './nest/middleware-value.decorator.js';
export { UseMiddleware } from './nest/use-middleware.decorator.js';
export type { MiddlewareWarning } from './registry/middleware-risks.js';
export { MiddlewareRegistry, type RegisterOptions } from './registry/middleware.registry.js';
