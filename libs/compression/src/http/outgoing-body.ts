import type { IncomingMessage, ServerResponse } from 'node:http';
import { cutReply, isAbandoned } from '@keel/platform';
import { isThenable } from '@keel/promises';
import type { Recipe } from '../codings/recipe.js';
import { BodyBytes } from '../encoding/body-bytes.js';
import { FLUSH_DELAY, type EncodingStream } from '../encoding/encoding-stream.js';
import { encodeWholeBody, type WholeBody } from '../encoding/whole-body.js';
import { logFailure, publishEncoded, type Via } from '../events.js';
import type { CompressionPolicy } from '../policy/compression-policy.js';
import type { HeldHead } from './held-head.js';
import {
  codedError,
  refuseLateWrite,
  showFlag,
  type Callback,
  type ResponseMethods,
} from './node-response.js';
import { openResponseStream } from './response-stream.js';
import {
  declaredLength,
  declareLength,
  describeEncoded,
  describeNotModified,
  missedNotModified,
} from './variant-headers.js';

/** A body that ends within this size and the flush delay counts as whole, however it is written. */
const GATHER_LIMIT = 128 * 1024;

export interface BodyOutlet {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly inner: ResponseMethods;
  readonly policy: CompressionPolicy;
}

/** The body of a response that is to be compressed: gathered at first, then sent whole or streamed. */
export class OutgoingBody {
  /** From here on Node's own methods give the right answers: the body has gone, or the client has. */
  isOver = false;
  private isEnded = false;
  private size = 0;
  private readonly declaredSize: number;
  private gathered: Uint8Array[] = [];
  private gatherTimer: NodeJS.Timeout | undefined;
  private stream: EncodingStream | undefined;

  constructor(
    private readonly outlet: BodyOutlet,
    readonly head: HeldHead,
    private readonly recipe: Recipe,
  ) {
    this.declaredSize = declaredLength(outlet.response) ?? 0;
  }

  write(bytes: Uint8Array, callback: Callback | undefined): boolean {
    if (this.isEnded) {
      refuseLateWrite(this.outlet.response, callback);
      return false;
    }
    this.size += bytes.length;
    if (this.size > GATHER_LIMIT) this.startStream();
    if (this.stream) return this.stream.write(bytes, callback);

    // The callback tells the app that it may reuse its buffer.
    this.gathered.push(callback ? Buffer.from(bytes) : bytes);
    if (callback) process.nextTick(callback);
    this.flushSoon();
    return true;
  }

  end(chunk: string | Uint8Array | undefined, callback: Callback | undefined): void {
    const { response, policy } = this.outlet;
    if (this.isEnded && chunk) {
      refuseLateWrite(response, callback);
      return;
    }
    if (callback) response.once('finish', callback);
    if (this.isEnded) return;

    this.isEnded = true;
    const last = chunk === undefined ? undefined : new BodyBytes(chunk);
    const isOneCall = this.size === 0 && last !== undefined && last.length >= policy.threshold;
    this.size += last?.length ?? 0;
    if (!isOneCall && this.size < this.declaredSize) {
      // The length that would have told the client so is no longer in the head.
      const error = new Error(
        `A response ended at ${this.size} bytes, short of its Content-Length of ${this.declaredSize}.`,
      );
      logFailure(error.message, error);
      this.cut(error);
    } else if (this.stream) {
      this.stream.end(last?.lasting());
    } else if (last && this.gathered.length === 0) {
      clearTimeout(this.gatherTimer);
      this.sendWhole(last);
    } else {
      if (last) this.gathered.push(last.lasting());
      this.sendWhole(new BodyBytes(this.takeGathered()));
    }
    if (!response.writableEnded) showFlag(response, 'writableEnded', true);
  }

  /** Sends what has been written so far, which makes the body a stream. */
  flush(): void {
    if (this.isEnded) return;
    this.startStream();
    if (this.size > 0) this.stream?.flush();
  }

  flushSoon(): void {
    this.gatherTimer ??= setTimeout(() => {
      try {
        this.outlet.response.flushHeaders();
      } catch (error) {
        this.fail(error);
      }
    }, FLUSH_DELAY);
  }

  /** Breaks the connection, so that the client cannot take what it has for the whole. */
  cut(reason: Error): void {
    if (this.isOver) return;
    this.abandon();
    cutReply(this.outlet.response, reason);
  }

  private sendWhole(body: BodyBytes): void {
    const { request, response, inner, policy } = this.outlet;
    if (body.length < policy.threshold) {
      this.finishWhole({ bytes: body.lasting() });
      return;
    }
    if (missedNotModified(request, response)) {
      this.isOver = true;
      this.head.send(() => describeNotModified(response), 304);
      inner.end.call(response);
      return;
    }
    const outcome = encodeWholeBody(body, this.recipe, policy, (listener) => {
      response.once('close', listener);
    });
    if (!isThenable(outcome)) {
      this.finishWhole(outcome);
      return;
    }
    this.head.lock();
    Promise.resolve(outcome)
      .then((result) => this.finishWhole(result))
      .catch((error: unknown) => this.fail(error));
  }

  private finishWhole({ bytes, via }: WholeBody): void {
    const { response, inner } = this.outlet;
    const { coding } = this.recipe;
    this.isOver = true;
    if (isAbandoned(response)) return;
    this.head.send(() => {
      if (via) describeEncoded(response, coding);
      declareLength(response, bytes.length);
    });
    inner.end.call(response, bytes);
    if (via) this.publish(bytes.length, via);
  }

  private startStream(): void {
    if (this.stream) return;
    const { response, inner } = this.outlet;
    const gathered = this.takeGathered();
    this.head.send(() => describeEncoded(response, this.recipe.coding));
    const stream = (this.stream = openResponseStream(response, inner.write, this.recipe));
    stream.on('error', (error) => {
      if (!this.isOver) this.fail(error);
    });
    stream.on('finish', () => {
      this.isOver = true;
      inner.end.call(response);
      this.publish(stream.encodedBytes, 'stream');
    });
    if (isAbandoned(response)) this.abandon();
    else response.once('close', () => this.abandon());
    if (gathered.length > 0) stream.write(gathered);
  }

  private takeGathered(): Uint8Array {
    const { gathered } = this;
    clearTimeout(this.gatherTimer);
    this.gathered = [];
    return gathered.length === 1 && gathered[0] ? gathered[0] : Buffer.concat(gathered);
  }

  private abandon(): void {
    this.isOver = true;
    clearTimeout(this.gatherTimer);
    if (this.stream?.destroyed === false) {
      this.stream.destroy(codedError('ERR_STREAM_DESTROYED', 'The response was closed.'));
    }
  }

  private fail(error: unknown): void {
    logFailure('A response could not be sent.', error);
    this.abandon();
    cutReply(this.outlet.response, error as Error);
  }

  private publish(encodedBytes: number, via: Via): void {
    publishEncoded({ encoding: this.recipe.coding, originalBytes: this.size, encodedBytes, via });
  }
}
