import { AsyncLocalStorage } from 'node:async_hooks';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { RequestContext } from '../http/request-context.js';
import { AdapterSetup } from './adapter-setup.js';

/** The stages in the order that they run, all ahead of `app.use()` and the body parser. */
const STAGE_ORDER = ['context', 'recovery', 'cors', 'compression', 'middleware', 'deploy'] as const;

export type StageName = (typeof STAGE_ORDER)[number];

/**
 * One step on Node's own request and response, which the adapter has not yet extended. It answers
 * or calls `next`. An error, thrown or passed to `next`, goes to the app's exception filters.
 */
export type Stage = (
  request: IncomingMessage,
  response: ServerResponse,
  next: (error?: unknown) => void,
) => void;

/** The one place where the libraries meet a request before the app does. */
@Injectable()
export class RequestHook implements OnApplicationShutdown {
  private readonly named = new Map<StageName, Stage>();
  private stages: readonly Stage[] = [];
  private storage: AsyncLocalStorage<RequestContext> | undefined;

  constructor(setup: AdapterSetup) {
    setup.add((_adapter, platform) => {
      platform.intercept((request, response, proceed) => {
        this.enter(new RequestContext(request, response), proceed);
      });
    });
  }

  /** Sets a library's stage. Its place depends on its name alone. */
  use(name: StageName, stage: Stage): void {
    if (this.named.has(name)) {
      throw new Error(`The ${name} stage is set up twice. Call its module's forRoot() only once.`);
    }
    this.named.set(name, stage);
    this.stages = STAGE_ORDER.flatMap((each) => this.named.get(each) ?? []);
  }

  /**
   * Starts to follow requests through asynchronous work, and returns a function that gives the
   * current one. It is opt-in because AsyncLocalStorage slows every promise before Node 24.
   */
  trackRequests(): () => RequestContext | undefined {
    const storage = (this.storage ??= new AsyncLocalStorage());
    return () => storage.getStore();
  }

  /** Before Node 24, every promise in the process pays for a storage until it is disabled. */
  onApplicationShutdown(): void {
    this.storage?.disable();
  }

  private enter(context: RequestContext, proceed: () => void): void {
    if (this.storage) this.storage.run(context, () => this.run(0, context, proceed));
    else this.run(0, context, proceed);
  }

  private run(index: number, context: RequestContext, proceed: () => void): void {
    const stage = this.stages[index];
    if (!stage) {
      proceed();
      return;
    }
    const state = { hasPassedOn: false };
    const next = (error?: unknown): void => {
      if (state.hasPassedOn) return;
      state.hasPassedOn = true;
      // Later stages still run, so that the error's answer is like any other.
      if (error !== undefined && error !== null) context.stageFailure ??= { error };
      this.run(index + 1, context, proceed);
    };
    try {
      stage(context.request, context.response, next);
    } catch (error) {
      if (state.hasPassedOn) throw error;
      next(error ?? new Error('A request stage threw an empty value.'));
    }
  }
}
