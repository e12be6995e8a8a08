import { markListening, readyServer } from '@keel/platform';
import {
  Inject,
  Injectable,
  Logger,
  type OnApplicationShutdown,
  type OnModuleDestroy,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { SERVER_PLAN, type ServerPlan } from '../topology/server-plan.js';
import { AppRoutes } from './app-routes.js';
import { EdgeStage } from './edge.stage.js';
import { Listener } from './listener.js';
import { describeListener, describeRemotes } from './startup-report.js';

/** The listeners of a server, which open and close together. */
@Injectable()
export class ListenerGroup implements OnModuleDestroy, OnApplicationShutdown {
  private readonly logger = new Logger('DeployModule');
  private readonly listeners: Listener[] = [];
  private readonly closeListeners: (() => void)[] = [];
  private shutdownTimeout = 0;
  private draining: Promise<number> | undefined;

  constructor(
    @Inject(SERVER_PLAN) private readonly plan: ServerPlan,
    private readonly routes: AppRoutes,
    private readonly edge: EdgeStage,
    private readonly adapterHost: HttpAdapterHost,
  ) {}

  /** Gives a URL for each listener. If it throws, closing the app closes those that did open. */
  async open(shutdownTimeout: number): Promise<string[]> {
    const { plan, adapterHost } = this;
    this.shutdownTimeout = shutdownTimeout;
    const app = await readyServer(adapterHost.httpAdapter);
    const urls: string[] = [];
    const report: string[] = [];
    for (const each of plan.listeners) {
      const listener = new Listener(each, app, (...upgrade) => this.edge.upgrade(...upgrade));
      const url = await listener.open();
      this.listeners.push(listener);
      urls.push(url);
      report.push(...describeListener(plan.name, each, url, this.routes.routesOn(each)));
    }
    markListening(adapterHost);
    for (const line of [...report, ...describeRemotes(plan)]) this.logger.log(line);
    return urls;
  }

  /** Stops accepting and waits for the open requests. Gives the number that were cut off. */
  drain(): Promise<number> {
    return (this.draining ??= this.drainAll());
  }

  onClosed(listener: () => void): void {
    this.closeListeners.push(listener);
  }

  /** For an app that is closed some other way. This module stops before any service does. */
  async onModuleDestroy(): Promise<void> {
    await this.drain();
  }

  onApplicationShutdown(): void {
    for (const listener of this.closeListeners) listener();
  }

  private async drainAll(): Promise<number> {
    const { listeners, shutdownTimeout } = this;
    const counts = await Promise.all(listeners.map((each) => each.drain(shutdownTimeout)));
    const cutOff = counts.reduce((sum, count) => sum + count, 0);
    if (cutOff > 0) {
      this.logger.warn(`shutdownTimeout (${shutdownTimeout} ms) cut off open requests: ${cutOff}.`);
    }
    return cutOff;
  }
}
