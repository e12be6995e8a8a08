import type { ServerResponse } from 'node:http';
import { unwrapOrmError, type Refusal } from '@keel/db-errors';
import { beforeHeaders, RequestHook, translateErrors, type RequestContext } from '@keel/platform';
import type { PoolObserver } from '@keel/postgres';
import { HttpStatus, Injectable, Logger } from '@nestjs/common';

const RETRY_AFTER_SECONDS = '1';
const QUIET_PERIOD = 10_000;

/** Gives the core Nest's logger, and brings its refusals to the reply with their own status. */
@Injectable()
export class NestHost implements PoolObserver {
  private readonly logger = new Logger('DbPoolManager');
  private readonly watched = new WeakSet<ServerResponse>();
  private readonly quietUntil = new Map<Refusal['code'], number>();
  private readonly currentRequest: () => RequestContext | undefined;

  constructor(hook: RequestHook) {
    this.currentRequest = hook.trackRequests();
    translateErrors(unwrapOrmError);
  }

  warn(message: string): void {
    this.logger.warn(message);
  }

  logError(message: string, error: unknown): void {
    this.logger.error(message, (Object(error) as Partial<Error>).stack ?? String(error));
  }

  onUnavailable(error: Refusal): void {
    this.logSparingly(error);
    this.offerRetry();
  }

  /** Nest logs no HttpException, so an outage would otherwise leave no trace. */
  private logSparingly({ code, message }: Refusal): void {
    const now = performance.now();
    if (now < (this.quietUntil.get(code) ?? 0)) return;
    this.quietUntil.set(code, now + QUIET_PERIOD);
    this.warn(message);
  }

  /** An HttpException carries no headers, and an interceptor would miss the errors of guards. */
  private offerRetry(): void {
    const response = this.currentRequest()?.response;
    if (!response || this.watched.has(response)) return;
    this.watched.add(response);
    beforeHeaders(response, () => {
      const isRefusal = response.statusCode === HttpStatus.SERVICE_UNAVAILABLE.valueOf();
      if (isRefusal && !response.hasHeader('Retry-After')) {
        response.setHeader('Retry-After', RETRY_AFTER_SECONDS);
      }
    });
  }
}
