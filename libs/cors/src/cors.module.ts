import { configurableModule, withProvider } from '@keel/options';
import {
  Inject,
  Module,
  Optional,
  type ConfigurableModuleAsyncOptions,
  type DynamicModule,
} from '@nestjs/common';
import { CorsEngineModule } from './nest/cors-engine.module.js';
import { CorsSetup } from './nest/cors.setup.js';
import type { CorsModuleOptions } from './options/cors.options.js';

const { ConfigurableModuleClass, MODULE_OPTIONS_TOKEN } =
  configurableModule<CorsModuleOptions>('Cors');

/** Tells a factory that gave nothing from a module that was imported bare. */
const HAS_FACTORY = Symbol('CorsModule has a factory');

/**
 * Answers preflights and puts CORS headers on every response. Imported without `forRoot`, it
 * governs only the routes that have `@Cors` or `@NoCors`.
 */
@Module({ imports: [CorsEngineModule] })
export class CorsModule extends ConfigurableModuleClass {
  // The options are handed to the engine, not injected into it, so that their factory can depend
  // on a provider that uses CorsService.
  constructor(
    setup: CorsSetup,
    @Optional() @Inject(MODULE_OPTIONS_TOKEN) options?: CorsModuleOptions,
    @Optional() @Inject(HAS_FACTORY) hasFactory?: boolean,
  ) {
    super();
    if (options !== undefined) setup.apply(options);
    else if (hasFactory) setup.apply({ origin: undefined });
  }

  /** Sets the app's policies. With no policy keys, only decorated routes are cross-origin. */
  static override forRoot(options: CorsModuleOptions = {}): DynamicModule {
    return super.forRoot(options);
  }

  /** As `forRoot`. A factory that returns `undefined`, as for an unset key, stops start-up. */
  static override forRootAsync(
    options: ConfigurableModuleAsyncOptions<CorsModuleOptions>,
  ): DynamicModule {
    return withProvider(super.forRootAsync(options), { provide: HAS_FACTORY, useValue: true });
  }
}
