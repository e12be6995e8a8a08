/** A place in a file. Lines and columns count from 1. */
export interface FileLocation {
  /** The file's path. */
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

/** One problem in a set of options. It never holds a secret, so it is safe to show and to log. */
export interface ConfigIssue {
  /** Where the problem is, such as `origin[0]` or `tenants.acme.schema`. */
  path: string;
  /** A stable name for the kind of problem, such as `missing`, `invalid` or `unknown`. */
  code: string;
  /** The value at fault. Absent when it is a secret, an object or a function. */
  value?: unknown;
  /** What is wrong, as a sentence. */
  message: string;
  /** How to put it right. */
  hint?: string;
  /** Where it stands, for options that come from a file. */
  location?: FileLocation;
}

/** Thrown for wrong options, with every problem at once. */
export class ConfigError extends Error {
  /** Always `'ConfigError'`. */
  override readonly name: string = 'ConfigError';

  /** Every problem that was found. */
  declare readonly issues: readonly ConfigIssue[];

  /**
   * @param subject What was being configured, such as `CorsModule`.
   * @param source Where the problems are. Default: `its options`.
   */
  constructor(subject: string, issues: readonly ConfigIssue[], source: string = 'its options') {
    super(describe(subject, issues, source));
    // Not enumerable, or loggers would print each problem a second time.
    Object.defineProperty(this, 'issues', { value: Object.freeze([...issues]) });
  }
}

function describe(subject: string, issues: readonly ConfigIssue[], source: string): string {
  const width = issues.reduce((widest, { path }) => Math.max(widest, path.length), 0);
  const lines = issues.map(({ path, message, hint, location }) => {
    const place = location && `(${location.file}:${location.line}:${location.column})`;
    const label = path === '' ? '' : `${path.padEnd(width)}  `;
    return `  ${label}${[message, hint, place].filter(Boolean).join(' ')}`;
  });
  const problems = issues.length === 1 ? '1 problem' : `${issues.length} problems`;
  return [`${subject}: ${problems} in ${source}`, ...lines].join('\n');
}
