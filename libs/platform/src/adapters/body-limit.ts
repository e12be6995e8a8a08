import type { IncomingMessage } from 'node:http';

/** The limit on one request's body. */
export interface BodyLimit {
  readonly bytes: number;
  /** Stops the body, and calls `listener`, once it is over the limit. Returns a way to cancel. */
  enforce(listener: (error: Error) => void): () => void;
}

export type BodyLimitOf = (request: IncomingMessage) => BodyLimit | undefined;
