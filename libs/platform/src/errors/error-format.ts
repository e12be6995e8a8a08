import type { MaybePromise } from '@keel/promises';
import type { HttpException } from '@nestjs/common';

/** An error as a client may see it. */
export interface ErrorView {
  /** The HTTP status of the reply. */
  readonly status: number;
  /** The body in Nest's own format, such as `{ statusCode, message, error }`. */
  readonly body: object;
  /** What was thrown, or what a mapper made of it. An unexpected error has none. */
  readonly exception?: HttpException | undefined;
  /** The id in the log. Every 5xx has one. */
  readonly errorId?: string | undefined;
  /** The request's path, without its query string. */
  readonly path?: string | undefined;
  /** The request's id, where it has one. */
  readonly requestId?: string | undefined;
  /** The insides of an unexpected error. Present only with `exposeStack`. */
  readonly exposed?: ExposedError | undefined;
}

/** What `exposeStack` shows of an error. */
export interface ExposedError {
  /** The error's own message. */
  readonly message: string;
  /** Its stack trace. */
  readonly stack: string;
  /** The errors that led to it. */
  readonly causes: readonly { readonly name: string; readonly message: string }[];
}

/** The body of an error reply. */
export interface FormattedError {
  /** Sent as JSON, unless it is a string. */
  readonly body: unknown;
  /** Default `application/json`, or `text/plain` for a string. */
  readonly contentType?: string | undefined;
}

/** Gives error replies their shape. It cannot change the status. */
export type ErrorFormatter = (error: ErrorView) => MaybePromise<FormattedError>;
