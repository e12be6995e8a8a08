import { configurableModule } from '@keel/options';
import type { RecoveryOptions } from './recovery.options.js';

export const { ConfigurableModuleClass, MODULE_OPTIONS_TOKEN } =
  configurableModule<RecoveryOptions>('Recovery');
