import type { ConfigIssue, FileLocation } from './config-error.js';
import { configOrigin } from './config-origin.js';

const PATH_STEP = /\[(\d+)\]|\[("(?:[^"\\]|\\.)*")\]|([^.[]+)/g;

type Step = string | number;

/** The keys and indexes in the path of an issue. */
export function stepsOf(path: string): Step[] {
  return [...path.matchAll(PATH_STEP)].map(([, index, quoted, plain = '']) => {
    if (index !== undefined) return Number(index);
    return quoted === undefined ? plain : (JSON.parse(quoted) as string);
  });
}

/** Where a part of `value` was written, if it or something above it came from a file. */
export function locateIn(value: unknown, steps: readonly Step[]): FileLocation | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const [first, ...rest] = steps;
  const deeper = first === undefined ? undefined : locateIn(Reflect.get(value, first), rest);
  return deeper ?? configOrigin(value).locate(steps);
}

/** Gives each issue in `options` its file, line and column, where it has them. */
export function locateIssues(issues: readonly ConfigIssue[], options: unknown): ConfigIssue[] {
  return issues.map((issue) => {
    const location = issue.location ?? locateIn(options, stepsOf(issue.path));
    return location ? { ...issue, location } : issue;
  });
}
