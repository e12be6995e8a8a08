import {
  AdapterSetup,
  bindToStreams,
  EngineModule,
  isEventStream,
  RouteTable,
  trackReplies,
} from '@keel/platform';
import { Policies } from './policies.js';
import { RecoveryEngine } from './recovery.engine.js';
import { RecoveryFilter } from './recovery.filter.js';
import { StreamRecovery } from './stream-recovery.js';

@EngineModule({
  providers: [Policies, RecoveryEngine, RecoveryFilter],
  exports: [RecoveryEngine, RecoveryFilter],
})
export class RecoveryEngineModule {
  constructor(engine: RecoveryEngine, routes: RouteTable, setup: AdapterSetup) {
    setup.add((adapter) => {
      // Tracking costs each request a little, and only an event stream's log entry needs it.
      const replyTo = routes.handlers.some(isEventStream) ? trackReplies(adapter) : undefined;
      bindToStreams(adapter, new StreamRecovery(engine, replyTo));
    });
  }
}
