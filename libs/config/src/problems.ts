import { IssueCollector, type FileLocation, type Problem } from '@keel/options';
import type { KeyPath } from './tree/config-node.js';

const MOST_PROBLEMS = 100;

/** What is wrong with the files of one load. It never holds a value: any may be a secret. */
export class Problems {
  private readonly issues = new IssueCollector();

  add(path: KeyPath, location: FileLocation | undefined, problem: Omit<Problem, 'value'>): void {
    const here = path.reduce<IssueCollector>((issues, key) => issues.at(key), this.issues);
    here.add({ ...problem, location });
    if (this.issues.issues.length >= MOST_PROBLEMS) this.throwIfAny();
  }

  /** Gives up at once, as when a limit is passed. */
  abort(path: KeyPath, location: FileLocation | undefined, problem: Omit<Problem, 'value'>): void {
    this.add(path, location, problem);
    this.throwIfAny();
  }

  get count(): number {
    return this.issues.issues.length;
  }

  /** @throws ConfigError if there is any problem. */
  throwIfAny(): void {
    this.issues.throwIfAny('The configuration', 'its files');
  }
}
