import type { LoggerService } from '@nestjs/common';
import { headline } from '../failure/error-summary.js';
import { Incident } from '../failure/incident.js';
import { StormCounter } from './storm-counter.js';

/** How many occurrences of one error get a stack in each minute. */
const FULL_ENTRIES = 5;
const LONGEST_REPEATED_HEADLINE = 120;

/** Words failures as log entries. */
export class FailureLog {
  private readonly storms = new StormCounter();

  constructor(private readonly logger: LoggerService) {}

  /** One entry for each failure. `outcome` says what became of the request. */
  failure(incident: Incident, outcome: string, withStack: boolean): void {
    const { errorId, fingerprint, origin, summary } = incident;
    const { source, method, path, route, requestId } = origin;
    const subject = method === undefined ? source : `${method} ${path ?? ''}`;
    const fields =
      `errorId=${errorId} fingerprint=${fingerprint}` +
      (route === undefined ? '' : ` route=${route}`) +
      (requestId === undefined ? '' : ` requestId=${requestId}`);
    const count = this.storms.count(fingerprint);
    const title = headline(summary);
    if (count <= FULL_ENTRIES) {
      const stack = withStack ? [incident.stack] : [];
      this.logger.error(`${subject} ${outcome} [${fields}] ${title}`, ...stack);
    } else {
      const short = title.slice(0, LONGEST_REPEATED_HEADLINE);
      this.logger.error(`${subject} ${outcome} [${fields} repeat=${count}] ${short}`);
    }
  }

  /** A fault in one of the app's callbacks. It is no failure of its own, so a storm drops it. */
  fault(culprit: string, error: unknown): void {
    const incident = new Incident(error, 500, { source: culprit });
    if (this.storms.count(culprit + incident.fingerprint) > FULL_ENTRIES) return;
    this.logger.error(`Recovery skipped ${culprit}: ${headline(incident.summary)}`, incident.stack);
  }
}
