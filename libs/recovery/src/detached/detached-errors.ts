import { AsyncLocalStorage } from 'node:async_hooks';
import type { Server } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  trackReplies,
  type AdapterSetup,
  type Reply,
  type RequestContext,
  type RequestHook,
} from '@keel/platform';
import type { LoggerService } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { propertyOf } from '../failure/error-summary.js';
import { Incident } from '../failure/incident.js';
import type { FailureLog } from '../log/failure-log.js';
import type { FailureSink } from '../log/failure-sink.js';
import type { ModuleSettings, Policy } from '../recovery.schema.js';
import type { HttpRecovery } from '../reply/http-recovery.js';
import { OpenRequests } from './open-requests.js';
import { exitWhenDrained, watchProcess, type Watcher } from './process-watch.js';

/** What answers and records a failure. */
interface Recoverers {
  readonly http: HttpRecovery;
  readonly policies: { of(reply: Reply): Policy | undefined };
  readonly sink: FailureSink;
  readonly log: FailureLog;
  readonly logger: LoggerService;
}

/** Handles the errors that no handler awaits, for which Node would end the process. */
export class DetachedErrors implements Watcher {
  drained: Promise<void> | undefined;
  private readonly open = new OpenRequests();
  private readonly currentRequest: () => RequestContext | undefined;
  /** Marks the work that handling an error sets off, whose own errors must not start a loop. */
  private readonly handling = new AsyncLocalStorage<'error' | 'fault'>();
  private adapter: AbstractHttpAdapter | undefined;
  private replyTo: ((context: RequestContext) => Reply) | undefined;
  private stopWatching: (() => void) | undefined;

  constructor(
    private readonly settings: ModuleSettings,
    private readonly engine: Recoverers,
    hook: RequestHook,
    setup: AdapterSetup,
  ) {
    this.currentRequest = hook.trackRequests();
    hook.use('recovery', this.open.stage);
    setup.add((adapter) => {
      this.adapter = adapter;
      this.replyTo = trackReplies(adapter);
    });
  }

  start(): void {
    this.stopWatching ??= watchProcess(this);
  }

  stop(): void {
    this.stopWatching?.();
    this.stopWatching = undefined;
  }

  ownsCurrentWork(): boolean {
    return this.handling.getStore() !== undefined || this.currentRequest() !== undefined;
  }

  onError(error: unknown, isReporter: boolean): void {
    const handling = this.handling.getStore();
    if (handling === 'fault') return;
    if (handling === 'error') {
      this.handling.run('fault', () => this.engine.log.fault("a callback's detached work", error));
      return;
    }
    this.handling.run('error', () => {
      if (isReporter) this.report(error);
      // A process that could not take its port must not idle on, or end with code 0.
      const isFatal = propertyOf(error, 'syscall') === 'listen';
      if (this.settings.detachedErrors === 'drain' || isFatal) this.drain();
    });
  }

  private report(error: unknown): void {
    const { http, policies, sink } = this.engine;
    const context = this.currentRequest();
    const reply = context && this.replyTo?.(context);
    if (!reply) {
      sink.record(new Incident(error, 500, { source: 'detached' }), this.settings, 'work failed');
    } else if (!http.isEcho(error, reply)) {
      http.recoverDetached(error, reply, policies.of(reply) ?? this.settings);
    }
  }

  private drain(): void {
    if (this.drained) return;
    const { drainTimeout } = this.settings;
    process.exitCode = 1;
    this.engine.logger.warn(
      `Exiting after a detached error. Open requests have ${drainTimeout} ms to finish.`,
    );
    (this.adapter?.getHttpServer() as Server | undefined)?.close();
    const finished = this.open.close().then(() => this.engine.sink.flushed());
    this.drained = Promise.race([finished, sleep(drainTimeout)]);
    void this.drained.then(exitWhenDrained);
  }
}
