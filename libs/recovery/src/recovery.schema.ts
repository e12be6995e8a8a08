import {
  BooleanOption,
  ChoiceOption,
  DurationOption,
  FunctionOption,
  ListOption,
  Option,
  parseOptions,
  readerOf,
} from '@keel/options';
import type { RecoverOptions, RecoveryOptions } from './recovery.options.js';

const readFormatName = readerOf(ChoiceOption(['nest', 'problem']));

class PolicySchema {
  @BooleanOption()
  exposeStack = false;

  @BooleanOption()
  logging = true;

  @BooleanOption()
  logStack = true;

  @Option({
    read: (value, issues) => (typeof value === 'function' ? value : readFormatName(value, issues)),
  })
  format: RecoverOptions['format'] = undefined;

  @ListOption(FunctionOption())
  mappers: NonNullable<RecoverOptions['mappers']> = [];

  @FunctionOption()
  handler: RecoverOptions['handler'] = undefined;

  @ListOption(FunctionOption())
  reporters: NonNullable<RecoverOptions['reporters']> = [];

  @DurationOption({ min: 1 })
  callbackTimeout = 1000;
}

class ModuleSchema extends PolicySchema {
  @ChoiceOption(['off', 'drain', 'continue'])
  detachedErrors: NonNullable<RecoveryOptions['detachedErrors']> = 'off';

  @DurationOption()
  drainTimeout = 10_000;
}

/** How the errors of one route, or of the whole app, are treated. */
export type Policy = Readonly<PolicySchema>;

export type ModuleSettings = Readonly<ModuleSchema>;

/** @throws ConfigError */
export function parseModuleOptions(options: unknown): ModuleSettings {
  return parseOptions('RecoveryModule', ModuleSchema, options);
}

/**
 * Lays the options that a decorator names over `base`.
 * @throws ConfigError
 */
export function overridePolicy(base: Policy | undefined, options: unknown, owner: string): Policy {
  const own = parseOptions(`@Recover on ${owner}`, PolicySchema, options);
  const typed = options as Record<string, unknown>;
  const named = Object.entries(own).filter(([key]) => typed[key] !== undefined);
  return Object.freeze({ ...own, ...base, ...Object.fromEntries(named) });
}
