import { dirname, resolve } from 'node:path';
import { PlacedReference } from '@keel/middleware';
import {
  ConfigError,
  locateIn,
  locateIssues,
  stepsOf,
  type ConfigIssue,
  type FileLocation,
  type IssueCollector,
} from '@keel/options';

/** Ties the paths of an `IssueCollector` to the YAML files that a configuration came from. */
export class SourcePositions {
  constructor(private readonly config: Record<string, unknown>) {}

  /** A path as typed at `place`, which counts from the folder of that file. */
  resolveFile(typed: string, place: IssueCollector): string {
    const file = this.locate(place)?.file;
    return resolve(file === undefined ? '.' : dirname(file), typed);
  }

  /** The middleware references of the list at `place`. */
  placeAll(references: readonly unknown[], place: IssueCollector): PlacedReference[] {
    return references.map((each, index) => new PlacedReference(each, this.locate(place.at(index))));
  }

  throwIfAny(found: IssueCollector): void {
    if (found.issues.length > 0) throw this.errorOf(found);
  }

  errorOf({ issues }: IssueCollector): ConfigError {
    return new ConfigError('DeployModule', this.locateAll(issues));
  }

  /** Gives each issue its file, line and column. */
  locateAll(issues: readonly ConfigIssue[]): ConfigIssue[] {
    return locateIssues(issues, this.config);
  }

  private locate({ path }: IssueCollector): FileLocation | undefined {
    return locateIn(this.config, stepsOf(path));
  }
}
