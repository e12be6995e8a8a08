import {
  IssueCollector,
  ListOption,
  MapOption,
  Option,
  readOptions,
  type ValueReader,
} from '@keel/options';
import { isStorable, nameProblem } from '../sql/quote.js';
import { isSettingName } from '../sql/setting-names.js';
import { endpointOf, type DbTarget } from './db-target.js';
import { parseDsn } from './dsn.js';
import { checkEndpoint, EndpointOption, EndpointSchema } from './endpoint.schema.js';

/** Text that `problemOf` finds no fault with. */
export function CheckedText(problemOf: (text: string) => string | undefined): PropertyDecorator {
  return Option({
    read: (value, issues) => {
      const message = typeof value === 'string' ? problemOf(value) : 'is not text.';
      if (message === undefined) return value;
      issues.add({ code: 'invalid', value, message });
      return undefined;
    },
  });
}

export function SchemaOption(): PropertyDecorator {
  return CheckedText((name) =>
    // In a search path these stand for other schemas, even when quoted.
    name === '$user' || name === 'pg_temp'
      ? 'has a special meaning in a search path. Choose another name.'
      : nameProblem(name),
  );
}

const readSettingValue: ValueReader = (value, issues) => {
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  if (typeof value === 'string' && isStorable(value)) return value;
  issues.secret().add({ code: 'invalid', value, message: 'is not text that PostgreSQL can hold.' });
  return undefined;
};

class TargetSchema extends EndpointSchema {
  @SchemaOption()
  schema?: string;

  @MapOption(Option({ read: readSettingValue }))
  settings?: Map<string, string>;

  @ListOption(EndpointOption())
  @Option({ secret: true })
  replicas?: DbTarget['replicas'];
}

export function TargetOption(): PropertyDecorator {
  return Option({ read: readTargetInto });
}

/**
 * A checked, frozen copy of a target.
 * @throws ConfigError
 */
export function readTarget(subject: string, input: unknown): DbTarget {
  const issues = new IssueCollector();
  const target = readTargetInto(input, issues);
  issues.throwIfAny(subject);
  return target;
}

function readTargetInto(input: unknown, issues: IssueCollector): DbTarget {
  const options = readOptions(TargetSchema, input, issues);
  const { dsn, schema, settings, replicas } = options;
  checkEndpoint(options, issues);
  const ignored = schema === undefined && dsn ? parseDsn(dsn).schemaParameter : undefined;
  if (ignored !== undefined) {
    const message = `pg ignores "${ignored}" in a DSN, so statements would run in "public".`;
    const hint = 'Give it as the "schema" of a tenant or a named pool.';
    issues.at('dsn').secret().add({ code: 'invalid', message, hint });
  }
  for (const name of settings?.keys() ?? []) {
    const here = issues.at('settings').at(name);
    if (!isSettingName(name)) {
      const hint = 'Use a name such as "timezone" or "app.plan".';
      here.add({ code: 'invalid', message: 'This is not the name of a setting.', hint });
    } else if (name.toLowerCase() === 'search_path') {
      const hint = 'Use "schema" and "sharedSchemas".';
      here.add({ code: 'invalid', message: 'The pool manager sets the search path.', hint });
    }
  }
  return Object.freeze({
    ...endpointOf(options),
    ...(schema !== undefined && { schema }),
    ...(settings && { settings: Object.freeze(Object.fromEntries(settings)) }),
    ...(replicas && { replicas }),
  });
}
