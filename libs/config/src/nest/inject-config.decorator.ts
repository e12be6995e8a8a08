import {
  BooleanOption,
  ChoiceOption,
  DurationOption,
  isRecord,
  IssueCollector,
  ListOption,
  NumberOption,
  Option,
  parseOptions,
  readerOf,
  SizeOption,
} from '@keel/options';
import { exportFromModule } from '@keel/platform';
import { Inject, Scope } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';

const READERS = {
  number: readerOf(NumberOption()),
  boolean: readerOf(BooleanOption()),
  list: readerOf(ListOption()),
  duration: readerOf(DurationOption({ max: Number.MAX_SAFE_INTEGER })),
  size: readerOf(SizeOption()),
};

/** How `@InjectConfig` reads its key. */
export interface InjectConfigOptions {
  /** Stands in for a missing key, and is read like its value. Default: none, so start-up stops. */
  default?: unknown;
  /** The type to read. A duration gives milliseconds and a size bytes. Default: as it is. */
  as?: 'number' | 'boolean' | 'list' | 'duration' | 'size';
}

class InjectConfigSchema implements InjectConfigOptions {
  @Option() default?: unknown;
  @ChoiceOption(Object.keys(READERS)) as?: keyof typeof READERS;
}

/** Injects one value of `ConfigService` into a constructor parameter or a property. */
export function InjectConfig(
  key: string,
  options: InjectConfigOptions = {},
): PropertyDecorator & ParameterDecorator {
  const subject = `@InjectConfig('${key}')`;
  // Any default will do, null too, so it is kept from the check.
  const checked = isRecord(options) ? { ...options, default: undefined } : options;
  const { as } = parseOptions(subject, InjectConfigSchema, checked);
  const token = Symbol(subject);
  // On ConfigModule itself, so that the decorator works wherever ConfigService does, with no module
  // of ours to import. Only the declaration is shared: each app reads its own value.
  exportFromModule(ConfigModule, {
    provide: token,
    // A transient provider is made only for a class that asks for it, in the app that has the class.
    scope: Scope.TRANSIENT,
    inject: [ConfigService],
    useFactory: (config: ConfigService): unknown => {
      const issues = key.split('.').reduce((above, part) => above.at(part), new IssueCollector());
      let value = config.get<unknown>(key) ?? options.default;
      if (value !== undefined && value !== null) {
        if (as) value = READERS[as](value, issues);
      } else if (!('default' in options)) {
        const hint = 'Add it to the configuration, or give the decorator a default.';
        issues.add({ code: 'missing', message: 'This key has no value.', hint });
      }
      issues.throwIfAny(subject, 'the configuration');
      return value;
    },
  });
  return Inject(token);
}
