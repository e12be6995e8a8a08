/** An error that ended in a 5xx, came after the reply had begun, or belonged to no reply. */
export interface Failure {
  /** Unique to this occurrence. It is in the log and in the reply. */
  readonly errorId: string;
  /** What was thrown, untouched. It may hold secrets. */
  readonly error: unknown;
  /** The stack and its causes as the log has them: bounded, escaped and masked. */
  readonly stack?: string | undefined;
  /** The status that the error stands for, whatever `handler` goes on to send. */
  readonly status: number;
  /** The same for every occurrence of one error. */
  readonly fingerprint: string;
  /** Where it arose: `http`, `detached`, `graphql`, `rpc` or `ws`. */
  readonly source: string;
  /** The HTTP method, where a request failed. */
  readonly method?: string | undefined;
  /** The request's path, without its query string. */
  readonly path?: string | undefined;
  /** The route's pattern (`/users/:id`), GraphQL field or WebSocket event. Safe as a metric label. */
  readonly route?: string | undefined;
  /** The id from the `request_id` middleware, or else from a plain X-Request-Id header. */
  readonly requestId?: string | undefined;
}

/** Where a failure arose. */
export type FailureSite = Pick<Failure, 'source' | 'method' | 'path' | 'route' | 'requestId'>;
