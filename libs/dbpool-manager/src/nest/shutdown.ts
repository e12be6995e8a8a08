import { setTimeout as sleep } from 'node:timers/promises';
import { DbError } from '@keel/db-errors';
import type { ServerSet } from '@keel/postgres';

/** How long the cancel requests of a forced close get to reach their servers. */
const CANCEL_GRACE = 500;

/** Waits for requests, then for connections, and at the deadline for neither. */
export class Shutdown {
  private readonly closers: (() => Promise<void>)[] = [];
  private requests = 0;
  private onNoRequests: (() => void) | undefined;
  private timer: NodeJS.Timeout | undefined;
  private forced: Promise<void> | undefined;
  private closed: Promise<unknown> | undefined;
  private finished: Promise<void> | undefined;

  constructor(
    private readonly servers: ServerSet,
    private readonly timeout: number,
  ) {}

  get hasBegun(): boolean {
    return this.forced !== undefined;
  }

  /** Adds something to close along with the pools. */
  atEnd(close: () => Promise<void>): void {
    this.closers.push(close);
  }

  workStarted(): void {
    this.requests++;
  }

  workEnded(): void {
    if (--this.requests === 0) this.onNoRequests?.();
  }

  /** Starts the clock. A request that is stuck in a query would otherwise keep the app open. */
  startDeadline(): Promise<void> {
    return (this.forced ??= new Promise<void>((resolve) => {
      this.timer = setTimeout(resolve, this.timeout);
    }).then(() => this.force()));
  }

  run(): Promise<void> {
    return (this.finished ??= Promise.race([this.startDeadline(), this.drain()]).finally(() => {
      clearTimeout(this.timer);
    }));
  }

  private async drain(): Promise<void> {
    if (this.requests > 0) await new Promise<void>((resolve) => (this.onNoRequests = resolve));
    await this.close();
  }

  private async close(): Promise<void> {
    this.closed ??= Promise.all([this.servers.close(), ...this.closers.map((close) => close())]);
    await this.closed;
  }

  private async force(): Promise<void> {
    void this.close();
    const message = `The connection was closed: shutdown had waited ${this.timeout} ms for it.`;
    const abandoned = this.servers.abandonAll(new DbError('shutdown-timeout', message));
    const grace = new AbortController();
    await Promise.race([abandoned, sleep(CANCEL_GRACE, undefined, grace)]);
    grace.abort();
  }
}
