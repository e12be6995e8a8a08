import { configurableModule, parseOptions, withProvider } from '@keel/options';
import {
  Inject,
  Injectable,
  Module,
  type ConfigurableModuleAsyncOptions,
  type DynamicModule,
} from '@nestjs/common';
import { NamedMiddlewareSchema, type NamedMiddlewareOptions } from './named-middleware.options.js';
import { MiddlewareEngineModule } from './nest/engine.module.js';
import { MiddlewarePlanner } from './nest/middleware.planner.js';
import { Catalog } from './registry/catalog.js';
import { SUBJECT } from './registry/middleware-risks.js';
import { MiddlewareRegistry } from './registry/middleware.registry.js';

const { ConfigurableModuleClass, MODULE_OPTIONS_TOKEN } =
  configurableModule<NamedMiddlewareOptions>('NamedMiddleware');

@Injectable()
class MiddlewareSetup {
  constructor(
    registry: MiddlewareRegistry,
    catalog: Catalog,
    planner: MiddlewarePlanner,
    @Inject(MODULE_OPTIONS_TOKEN) options: unknown,
  ) {
    const { types, definitions, use, strict, silence } = parseOptions(
      SUBJECT,
      NamedMiddlewareSchema,
      options,
    );
    for (const [type, factory] of types) registry.registerType(type, factory);
    for (const [name, definition] of definitions) catalog.names.set(name, definition);
    catalog.risks.configure(strict, silence);
    planner.use(use);
  }
}

/**
 * Middleware by name. The bare class is enough for `@UseMiddleware()` with built-in types and
 * functions, and every import of it adds to the same registry.
 */
@Module({ imports: [MiddlewareEngineModule] })
export class NamedMiddlewareModule extends ConfigurableModuleClass {
  /** Adds types, definitions and middleware for every route. */
  static override forRoot(options: NamedMiddlewareOptions = {}): DynamicModule {
    return withProvider(super.forRoot(options), MiddlewareSetup);
  }

  /** As `forRoot`, with options that come from other providers. */
  static override forRootAsync(
    options: ConfigurableModuleAsyncOptions<NamedMiddlewareOptions>,
  ): DynamicModule {
    return withProvider(super.forRootAsync(options), MiddlewareSetup);
  }
}
