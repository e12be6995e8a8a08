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
  type ValueReader,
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

/** What TypeScript records for a declared type, and how a value of another type becomes one. */
const BY_DECLARED_TYPE = new Map<unknown, ValueReader>([
  [Boolean, READERS.boolean],
  [Number, (value, issues) => (typeof value === 'number' ? value : READERS.number(value, issues))],
  [Array, (value, issues) => (Array.isArray(value) ? value : READERS.list(value, issues))],
  [
    String,
    (value) => (typeof value === 'number' || typeof value === 'boolean' ? String(value) : value),
  ],
]);

/** How `@InjectConfig` reads its key. */
export interface InjectConfigOptions {
  /** Stands in for a missing key, and is read like its value. Default: none, so start-up stops. */
  default?: unknown;
  /** The type to read. A duration gives milliseconds and a size bytes. Default: the declared type. */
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
  return (target: object, property: string | symbol | undefined, index?: number) => {
    const read = as ? READERS[as] : BY_DECLARED_TYPE.get(declaredType(target, property, index));
    const inject = Inject(provideValue(subject, key, options, read));
    (inject as (...args: unknown[]) => void)(target, property, index);
  };
}

function declaredType(
  target: object,
  property: string | symbol | undefined,
  index?: number,
): unknown {
  if (property !== undefined) return Reflect.getMetadata('design:type', target, property);
  const types = Reflect.getOwnMetadata('design:paramtypes', target) as unknown[] | undefined;
  return index === undefined ? undefined : types?.[index];
}

/** Gives the token. */
function provideValue(
  subject: string,
  key: string,
  options: InjectConfigOptions,
  read: ValueReader | undefined,
): symbol {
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
        if (read) value = read(value, issues);
      } else if (!('default' in options)) {
        const hint = 'Add it to the configuration, or give the decorator a default.';
        issues.add({ code: 'missing', message: 'This key has no value.', hint });
      }
      issues.throwIfAny(subject, 'the configuration');
      return value;
    },
  });
  return token;
}
