import { errorMonitor } from 'node:events';
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { Readable } from 'node:stream';
import { addVary, applyWriteHead, HeadDraft, type WriteHeadRest } from '@keel/common';
import type { Recipe } from '../codings/codecs.js';
import type { CompressionPolicy } from '../policy/compression-policy.js';
import { isEligible, judge } from './eligibility.js';
import { HeldHead, refuseHeaders } from './held-head.js';
import {
  bytesOf,
  callbackAmong,
  isChunk,
  isData,
  isGone,
  isHttp2,
  sizeOf,
  textOrBytesOf,
  type ResponseMethods,
} from './node-response.js';
import { OutgoingBody } from './outgoing-body.js';
import { standIn, writerOf, type Writer } from './stand-ins.js';
import {
  declaredLength,
  declareLength,
  describeEncoded,
  holdsWeakenedEtag,
  weakenEtag,
} from './variant-headers.js';

/** Stands in for the writing methods of one response, and decides when its head is written. */
export class ResponseCompressor implements Writer {
  /** Asked before compressing, in case the route has a policy that has not arrived. */
  findRoutePolicy: (() => CompressionPolicy | undefined) | undefined;
  readonly inner: ResponseMethods;
  private body: OutgoingBody | undefined;
  /** During an `end` that comes before the head, the size of the whole body. */
  private wholeSize: number | undefined;
  private sourceFailure: Error | undefined;

  private constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
    public policy: CompressionPolicy,
  ) {
    this.inner = standIn(response, this);
  }

  /** Sets a response's policy. It is wrapped once, however many layers ask; the last one wins. */
  static attach(
    request: IncomingMessage,
    response: ServerResponse,
    policy: CompressionPolicy,
  ): ResponseCompressor {
    const compressor =
      (writerOf(response) as ResponseCompressor | undefined) ??
      new ResponseCompressor(request, response, policy);
    if (!compressor.body) compressor.policy = policy;
    return compressor;
  }

  private get openBody(): OutgoingBody | undefined {
    return this.body?.isOver ? undefined : this.body;
  }

  private get isUndecided(): boolean {
    return this.policy.isOn && !this.body && !this.response.headersSent;
  }

  writeHead(status: number, rest: WriteHeadRest): ServerResponse {
    const { response, inner, openBody, wholeSize } = this;
    if (openBody) {
      // express-session and others look past `headersSent`, and ask again for the implicit head.
      return status === openBody.head.status && rest.length === 0 ? response : refuseHeaders();
    }
    if (!this.isUndecided) return inner.writeHead.call(response, status, ...rest);

    const short = this.shortHead(status, rest);
    if (short) return inner.writeHead.call(response, status, short.headers);

    const message = applyWriteHead(response, status, rest);
    const recipe = this.decide();
    if (!recipe) {
      // Node adds the length by itself only when its own `end` writes the head.
      const needsLength = wholeSize !== undefined && wholeSize >= this.policy.threshold;
      if (needsLength && this.request.method !== 'HEAD' && !response.hasHeader('content-length')) {
        declareLength(response, wholeSize);
      }
      return inner.writeHead.call(response, status, message);
    }
    const head = new HeldHead(response, inner.writeHead, message);
    this.body = new OutgoingBody(this, head, recipe);
    if (wholeSize === undefined) {
      head.lock();
      // HTTP/2 sends a head at once, where HTTP/1 waits for the body.
      if (isHttp2(response)) this.body.flushSoon();
    }
    return response;
  }

  /** The finished head, if it came whole and its body is known to be too short to compress. */
  private shortHead(status: number, { 0: headers }: WriteHeadRest): HeadDraft | undefined {
    const { response, policy } = this;
    // A filter and a 304's ETag need the headers on the response.
    if (policy.filter || status === 304) return undefined;
    const declared = (headers as OutgoingHttpHeaders | undefined)?.['content-length'];
    const isShort = (this.wholeSize ?? Number(declared)) < policy.threshold;
    const draft = isShort ? HeadDraft.of(response, status, headers) : undefined;
    if (draft && isEligible(policy, draft)) addVary(draft, 'Accept-Encoding');
    return draft;
  }

  /** Settles the headers that don't depend on the body. Gives a recipe if there is one to encode. */
  private decide(): Recipe | undefined {
    const { request, response } = this;
    const size = this.wholeSize ?? declaredLength(response);
    let verdict = judge(this.policy, request, response, size);
    const routePolicy = typeof verdict === 'object' ? this.findRoutePolicy?.() : undefined;
    if (routePolicy) verdict = judge((this.policy = routePolicy), request, response, size);
    if (verdict === 'ineligible') return undefined;

    addVary(response, 'Accept-Encoding');
    if (response.statusCode === 304 && holdsWeakenedEtag(request, response)) weakenEtag(response);
    if (verdict === 'plain' || isGone(response)) return undefined;
    if (request.method !== 'HEAD') return verdict;
    describeEncoded(response, verdict.coding);
    return undefined;
  }

  write(chunk: unknown, encoding?: unknown, callback?: unknown): boolean {
    const { response } = this;
    // Through the response, so that wrappers further out add their headers first.
    if (this.isUndecided && isChunk(chunk)) response.writeHead(response.statusCode);
    const body = this.openBody;
    if (!body) return this.inner.write.call(response, chunk, encoding, callback);
    return body.write(bytesOf(chunk, encoding), callbackAmong(encoding, callback));
  }

  end(chunk?: unknown, encoding?: unknown, callback?: unknown): ServerResponse {
    const { response, inner } = this;
    // A reply to HEAD usually leaves its body out, and then says nothing of the size.
    if (this.isUndecided && (this.request.method !== 'HEAD' || isData(chunk))) {
      this.wholeSize = sizeOf(chunk, encoding);
      try {
        const isSmall = this.wholeSize < this.policy.threshold;
        if (isSmall) return inner.end.call(response, chunk, encoding, callback);
        response.writeHead(response.statusCode);
      } finally {
        this.wholeSize = undefined;
      }
    }
    if (this.sourceFailure) this.openBody?.cut(this.sourceFailure);
    const body = this.openBody;
    if (!body) return inner.end.call(response, chunk, encoding, callback);
    const last = isData(chunk) ? textOrBytesOf(chunk, encoding) : undefined;
    body.end(last, callbackAmong(chunk, encoding, callback));
    return response;
  }

  flush(): void {
    this.openBody?.flush();
  }

  flushHeaders(): void {
    const { response } = this;
    if (this.isUndecided) response.writeHead(response.statusCode);
    this.openBody?.flush();
    // A whole body that is being compressed still holds the head, and will send it.
    if (!response.writableEnded) this.inner.flushHeaders.call(response);
  }

  /** `pipe` leaves a response open when its source fails, and error handlers often just end it. */
  watch(source: Readable): void {
    const onFailure = (error: Error): void => {
      if (!this.openBody || source.readableEnded) return;
      this.sourceFailure = error;
      // After the app's handlers: Nest does not log the failure of a response that is already cut.
      process.nextTick(() => {
        if (this.sourceFailure) this.openBody?.cut(error);
      });
    };
    const onUnpipe = (unpiped: Readable): void => {
      if (unpiped !== source) return;
      this.sourceFailure = undefined;
      source.off(errorMonitor, onFailure);
      this.response.off('unpipe', onUnpipe);
    };
    source.on(errorMonitor, onFailure);
    this.response.on('unpipe', onUnpipe);
  }
}
