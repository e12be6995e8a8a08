import type { Stage } from '@keel/platform';
import { ServiceUnavailableException } from '@nestjs/common';

/** Counts the requests in flight, and turns new ones away once it is closed. */
export class OpenRequests {
  private count = 0;
  private onEmpty: (() => void) | undefined;

  readonly stage: Stage = (request, response, next) => {
    if (!this.onEmpty) {
      this.count += 1;
      response.on('close', this.leave);
      next();
      return;
    }
    // A server that no longer listens still gets requests on the connections that it has.
    if (request.httpVersionMajor === 1) response.setHeader('Connection', 'close');
    next(new ServiceUnavailableException('The server is shutting down.'));
  };

  /** Admits no more requests, and resolves when those in flight have ended. */
  close(): Promise<void> {
    return new Promise((resolve) => {
      this.onEmpty = resolve;
      if (this.count === 0) resolve();
    });
  }

  private readonly leave = (): void => {
    this.count -= 1;
    if (this.count === 0) this.onEmpty?.();
  };
}
