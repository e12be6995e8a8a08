import { channel } from 'node:diagnostics_channel';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Incident } from '../failure/incident.js';
import type { Policy } from '../recovery.schema.js';
import type { FailureLog } from './failure-log.js';

/** Takes a failure to the log, the diagnostics channel and the reporters. */
export class FailureSink {
  private readonly events = channel('nest-keel:recovery:failure');
  private readonly pending = new Set<() => void>();
  private reportsInFlight = 0;

  constructor(private readonly log: FailureLog) {}

  record(incident: Incident, policy: Policy, outcome: string): void {
    if (policy.logging) this.log.failure(incident, outcome, policy.logStack);
    if (this.events.hasSubscribers) this.events.publish(incident.failure);
    if (policy.reporters.length > 0) void this.report(incident, policy);
  }

  /** Resolves once no reporter is at work, which is never if one hangs. */
  flushed(): Promise<void> {
    return new Promise((resolve) => {
      if (this.reportsInFlight === 0) resolve();
      else this.pending.add(resolve);
    });
  }

  private async report(incident: Incident, { reporters }: Policy): Promise<void> {
    this.reportsInFlight += 1;
    // Even a reporter's synchronous work must come after the reply.
    await nextTurn();
    await Promise.all(
      reporters.map(async (reporter, index) => {
        try {
          await reporter(incident.failure);
        } catch (fault) {
          this.log.fault(`reporters[${index}]`, fault);
        }
      }),
    );
    this.reportsInFlight -= 1;
    if (this.reportsInFlight > 0) return;
    for (const resolve of this.pending) resolve();
    this.pending.clear();
  }
}
