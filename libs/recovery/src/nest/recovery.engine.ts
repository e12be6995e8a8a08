import { ErrorHandling, replyOf, type LastResortFilter } from '@keel/platform';
import { Injectable, type ArgumentsHost } from '@nestjs/common';
import { FailureLog } from '../log/failure-log.js';
import { FailureSink } from '../log/failure-sink.js';
import { GuardedLogger } from '../log/guarded.logger.js';
import { overridePolicy } from '../recovery.schema.js';
import { HttpRecovery } from '../reply/http-recovery.js';
import { Policies } from './policies.js';
import { TransportRecovery } from './transport-recovery.js';

/** The app's one catch-all filter, and the parts that it shares with the other ways in. */
@Injectable()
export class RecoveryEngine implements LastResortFilter {
  readonly logger = new GuardedLogger('Recovery');
  readonly log = new FailureLog(this.logger);
  readonly sink = new FailureSink(this.log);
  readonly http: HttpRecovery;
  private readonly transports = new TransportRecovery(this.sink);
  /** For a RecoveryFilter that the app binds by hand where no options apply. */
  private readonly defaults = overridePolicy(undefined, {}, 'RecoveryFilter');

  constructor(
    readonly policies: Policies,
    errors: ErrorHandling,
  ) {
    this.http = new HttpRecovery(this.sink, this.log, () => errors.defaultFormat);
    errors.useLastResort('recovery', this);
  }

  covers(host: ArgumentsHost): boolean {
    const isHttp = host.getType() === 'http';
    const policy = isHttp ? this.policies.of(replyOf(host.getArgByIndex(1))) : this.policies.app;
    return policy !== undefined;
  }

  catch(error: unknown, host: ArgumentsHost): unknown {
    const appPolicy = this.policies.app ?? this.defaults;
    if (host.getType() !== 'http') return this.transports.recover(error, host, appPolicy);
    const reply = replyOf(host.getArgByIndex(1));
    this.http.recover(error, reply, this.policies.of(reply) ?? appPolicy);
    return undefined;
  }
}
