import { withProvider } from '@keel/options';
import { KeelCoreModule } from '@keel/platform';
import { Module, type ConfigurableModuleAsyncOptions, type DynamicModule } from '@nestjs/common';
import { AppWideRecovery } from './nest/app-wide-recovery.js';
import { RecoveryEngineModule } from './nest/engine.module.js';
import { ConfigurableModuleClass } from './recovery.module-definition.js';
import type { RecoveryOptions } from './recovery.options.js';

/**
 * Gives any failure a safe reply and one log entry. `forRoot` covers the whole app, and the bare
 * class only the routes with `@Recover`.
 */
@Module({ imports: [KeelCoreModule, RecoveryEngineModule] })
export class RecoveryModule extends ConfigurableModuleClass {
  /** Covers the whole app. */
  static override forRoot(options: RecoveryOptions = {}): DynamicModule {
    return withProvider(super.forRoot(options), AppWideRecovery);
  }

  /** Covers the whole app, with options from other providers. */
  static override forRootAsync(
    options: ConfigurableModuleAsyncOptions<RecoveryOptions>,
  ): DynamicModule {
    return withProvider(super.forRootAsync(options), AppWideRecovery);
  }
}
