export type { ErrorFormatter, ErrorView, ExposedError, FormattedError } from '@keel/platform';
export type { Failure } from './failure/failure.js';
export { Recover } from './nest/recover.decorator.js';
export { RecoveryFilter } from './nest/recovery.filter.js';
export { RecoveryModule } from './recovery.module.js';
export type { RecoverOptions, RecoveryOptions } from './recovery.options.js';
