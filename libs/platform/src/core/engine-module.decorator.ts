import { applyDecorators, Global, Module, type ModuleMetadata } from '@nestjs/common';
import { KeelCoreModule } from './keel-core.module.js';

/**
 * Declares the module that holds a library's providers. It is static, so that the library's bare
 * class and its `forRoot()` share one however often an app imports them. It is global, because Nest
 * builds a guard, an interceptor or a filter in the module of the controller that uses it.
 */
export function EngineModule({ imports = [], ...metadata }: ModuleMetadata): ClassDecorator {
  return applyDecorators(Global(), Module({ ...metadata, imports: [KeelCoreModule, ...imports] }));
}
