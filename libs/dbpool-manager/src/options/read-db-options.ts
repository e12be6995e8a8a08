import { foldName, unitlessTimeout, Warnings } from '@keel/options';
import { Logger } from '@nestjs/common';
import { parseDbOptions, type DbOptions } from './db-options.schema.js';

/**
 * The module's options, once what is risky in them has been warned of.
 * @throws ConfigError
 */
export function readDbOptions(input: object | undefined): DbOptions {
  const options = parseDbOptions(input);
  // YAML may spell the key in any way.
  const [, timeout] =
    Object.entries<unknown>({ ...input }).find(([key]) => foldName(key) === 'shutdowntimeout') ??
    [];
  const log = (message: string): void => new Logger('DbPoolManager').warn(message);
  new Warnings('DbPoolManagerModule', options, log).report(
    unitlessTimeout('shutdownTimeout', timeout),
  );
  return options;
}
