import type { IncomingMessage } from 'node:http';
import type { BodyLimit } from '@keel/platform';
import { PayloadTooLargeException } from '@nestjs/common';

/** Holds one request's body to a limit, without reading it. */
export class BodyMeter implements BodyLimit {
  /** Whether the body's length shows only as it arrives. Node holds any other to its header. */
  readonly isCounting: boolean;

  private size: number;
  private listener: ((error: Error) => void) | undefined;
  private isCut = false;

  constructor(
    private readonly request: IncomingMessage,
    readonly bytes: number,
  ) {
    const { 'content-length': length, 'transfer-encoding': chunked } = request.headers;
    this.isCounting =
      length === undefined && (chunked !== undefined || request.httpVersionMajor > 1);
    this.size = length === undefined ? request.readableLength : Number(length);
    if (this.isCounting) this.count();
  }

  /** The error to answer with, if the body is known to be too large. */
  refusal(): Error | undefined {
    if (this.size <= this.bytes) return undefined;
    return new PayloadTooLargeException(`The request body is over ${this.bytes} bytes.`);
  }

  enforce(listener: (error: Error) => void): () => void {
    this.listener = listener;
    this.check();
    return () => (this.listener = undefined);
  }

  hangUp(): void {
    this.request.socket.destroy();
  }

  /** A 'data' listener would start the flow before the real reader is there. */
  private count(): void {
    const push = this.request.push.bind(this.request);
    const countAndPush: typeof push = (chunk: Buffer | null, encoding) => {
      this.size += chunk?.length ?? 0;
      this.check();
      return this.isCut || push(chunk, encoding);
    };
    this.request.push = countAndPush;
  }

  private check(): void {
    const { listener, request } = this;
    const error = listener && !this.isCut ? this.refusal() : undefined;
    if (!listener || !error) return;
    this.isCut = true;
    // Readers get the error and never a clean end. Node's own teardown would close the connection
    // before the 413 is sent, so the rest of the body is dropped as it arrives instead.
    request._destroy = (cause, done) => done(cause);
    request.on('error', () => undefined).destroy(error);
    if (request.httpVersionMajor === 1) request.socket.resume();
    listener(error);
  }
}
