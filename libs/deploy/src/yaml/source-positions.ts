import { dirname, resolve } from 'node:path';
import { ConfigError, configOrigin, type FileLocation, type IssueCollector } from '@keel/options';

const PATH_STEP = /\[(\d+)\]|\[("(?:[^"\\]|\\.)*")\]|([^.[]+)/g;

/** Ties the paths of an `IssueCollector` to the YAML files that a configuration came from. */
export class SourcePositions {
  constructor(private readonly config: Record<string, unknown>) {}

  /** A path as typed at `place`, which counts from the folder of that file. */
  resolveFile(typed: string, place: IssueCollector): string {
    const file = this.locate(place.path)?.file;
    return resolve(file === undefined ? '.' : dirname(file), typed);
  }

  throwIfAny(found: IssueCollector): void {
    if (found.issues.length > 0) throw this.errorOf(found);
  }

  /** Gives each issue its file, line and column. */
  errorOf({ issues }: IssueCollector): ConfigError {
    const located = issues.map((issue) => {
      const location = this.locate(issue.path);
      return location ? { ...issue, location } : issue;
    });
    return new ConfigError('DeployModule', located);
  }

  private locate(path: string): FileLocation | undefined {
    const steps = [...path.matchAll(PATH_STEP)].map(([, index, quoted, plain = '']) => {
      if (index !== undefined) return Number(index);
      return quoted === undefined ? plain : (JSON.parse(quoted) as string);
    });
    return configOrigin(this.config).locate(steps);
  }
}
