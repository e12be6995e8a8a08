import type { ServerResponse } from 'node:http';
import { replyOf, type Reply, type StreamWatcher } from '@keel/platform';
import { HttpException, type StreamableFile } from '@nestjs/common';
import { catchError, type Observable } from 'rxjs';
import type { RecoveryEngine } from './recovery.engine.js';

/** Takes over the failures of files and event streams, for which Nest calls no filter. */
export class StreamRecovery implements StreamWatcher {
  constructor(
    private readonly engine: RecoveryEngine,
    private readonly replyTo: ((exchange: { response: ServerResponse }) => Reply) | undefined,
  ) {}

  onFile(file: StreamableFile, response: object, isMadeByNest: boolean): void {
    const reply = replyOf(response);
    const policy = this.engine.policies.of(reply);
    if (!policy) return;
    const recover = (error: unknown): void => this.engine.http.recover(error, reply, policy);
    if (isMadeByNest) {
      // Nest's listener would log the whole error. It alone sees one that follows a client's exit.
      const stream = file.getStream().removeAllListeners('error');
      stream.on('error', (error) => {
        if (reply.isAbandoned) recover(error);
      });
    }
    reply.watchFile(file, recover);
  }

  onEvents(events: Observable<unknown>, response: ServerResponse): Observable<unknown> {
    return events.pipe(
      catchError((error: unknown) => {
        const reply = this.replyTo?.({ response }) ?? replyOf(response);
        const policy = response.headersSent ? this.engine.policies.of(reply) : undefined;
        if (!policy) throw error;
        // Nest sends an HttpException's message as the last event, and does not log it.
        throw new HttpException(this.engine.http.recoverEventStream(error, reply, policy), 500);
      }),
    );
  }
}
