import { isThenable } from '@keel/promises';
import { Logger, type LoggerService } from '@nestjs/common';

/** Nest's Logger, except that an app's logger that fails on `error` cannot take us down with it. */
export class GuardedLogger extends Logger {
  // Nest drops what a logger returns, so this is the only place that can catch a rejection.
  override get localInstance(): LoggerService {
    // Nest has no logger after `logger: false`.
    const target = super.localInstance as LoggerService | undefined;
    return {
      log: (...entry) => guarded(entry, () => target?.log(...entry)),
      warn: (...entry) => guarded(entry, () => target?.warn(...entry)),
      error: (...entry) => guarded(entry, () => target?.error(...entry)),
    };
  }
}

function guarded(entry: readonly unknown[], write: () => unknown): void {
  const fallBack = (): void => {
    console.error('%s', entry.filter((part) => typeof part === 'string').join('\n  '));
  };
  try {
    const result = write();
    if (isThenable(result)) result.then(undefined, fallBack);
  } catch {
    fallBack();
  }
}
