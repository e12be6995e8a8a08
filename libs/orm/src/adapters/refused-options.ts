import { ConfigError, type ConfigIssue } from '@keel/options';

/** Options of an ORM that cannot do here what they say, by their paths, and why. */
export interface Refusal extends Pick<ConfigIssue, 'message' | 'hint'> {
  readonly paths: readonly string[];
}

export function connectionOptions(...paths: string[]): Refusal {
  return {
    paths,
    message: 'has no effect, since the connections belong to the pool manager.',
    hint: 'Remove it, and set up connections in DbPoolManagerModule.',
  };
}

export function schemaOptions(...paths: string[]): Refusal {
  return {
    paths,
    message: 'would send every tenant to one schema.',
    hint: "Remove it. Give each tenant's target a schema, and name one only on a shared table.",
  };
}

/** Throws a `ConfigError` for each of those that is set. Values may be secrets, and stay out. */
export function refuseOptions(user: string, options: object, refusals: readonly Refusal[]): void {
  const issues = refusals.flatMap(({ paths, ...why }) =>
    paths.filter((path) => isSet(options, path)).map((path) => ({ path, code: 'invalid', ...why })),
  );
  if (issues.length > 0) throw new ConfigError(user, issues);
}

function isSet(options: object, path: string): boolean {
  const value = path
    .split('.')
    .reduce<unknown>((parent, key) => (Object(parent) as Record<string, unknown>)[key], options);
  return typeof value === 'object' && value !== null ? Object.keys(value).length > 0 : !!value;
}
