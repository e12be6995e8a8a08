import { configurableModule, withProvider } from '@keel/options';
import {
  Module,
  type ConfigurableModuleAsyncOptions,
  type DynamicModule,
  type Provider,
} from '@nestjs/common';
import { CompressionEngineModule } from './nest/compression-engine.module.js';
import { CompressionEngine } from './nest/compression.engine.js';
import type { CompressionModuleOptions } from './options/compression-options.interface.js';

const { ConfigurableModuleClass, MODULE_OPTIONS_TOKEN } =
  configurableModule<CompressionModuleOptions>('Compression');

const configuration: Provider = {
  provide: Symbol('compression configuration'),
  inject: [CompressionEngine, MODULE_OPTIONS_TOKEN],
  useFactory: (engine: CompressionEngine, options: unknown) => engine.configure(options),
};

/**
 * Compresses responses. Imported with no `forRoot()`, it compresses only decorated routes, with the
 * options of the app's `forRoot()` if there is one.
 */
@Module({ imports: [CompressionEngineModule] })
export class CompressionModule extends ConfigurableModuleClass {
  /** Compresses the app's responses with these options. */
  static override forRoot(options: CompressionModuleOptions = {}): DynamicModule {
    return withProvider(super.forRoot(options), configuration);
  }

  /** As `forRoot`, with options that come from other providers. */
  static override forRootAsync(
    options: ConfigurableModuleAsyncOptions<CompressionModuleOptions>,
  ): DynamicModule {
    return withProvider(super.forRootAsync(options), configuration);
  }
}
