import { errorMonitor } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Readable } from 'node:stream';
import {
  addVary,
  gateHead,
  isAbandoned,
  isHttp2,
  type HeadGate,
  type OutgoingHead,
  type ResumeHead,
} from '@keel/platform';
import type { Recipe } from '../codings/recipe.js';
import type { CompressionPolicy } from '../policy/compression-policy.js';
import { isEligible, judge } from './eligibility.js';
import { HeldHead, refuseHeaders } from './held-head.js';
import {
  bytesOf,
  callbackAmong,
  isChunk,
  isData,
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
export class ResponseCompressor implements Writer, HeadGate {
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
    gateHead(response, this);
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

  admit(head: OutgoingHead, resume: ResumeHead): boolean {
    const { response, openBody, wholeSize } = this;
    if (openBody) {
      // express-session and others look past `headersSent`, and ask again for the implicit head.
      return head.isBare && head.status === openBody.head.status ? false : refuseHeaders();
    }
    if (!this.isUndecided || this.passShort(head)) return true;

    head.onResponse();
    const recipe = this.decide();
    if (!recipe) {
      // Node adds the length by itself only when its own `end` writes the head.
      const needsLength = wholeSize !== undefined && wholeSize >= this.policy.threshold;
      if (needsLength && this.request.method !== 'HEAD' && !response.hasHeader('content-length')) {
        declareLength(response, wholeSize);
      }
      return true;
    }
    const held = new HeldHead(response, resume, head.message);
    this.body = new OutgoingBody(this, held, recipe);
    if (wholeSize === undefined) {
      held.lock();
      // HTTP/2 sends a head at once, where HTTP/1 waits for the body.
      if (isHttp2(response)) this.body.flushSoon();
    }
    return false;
  }

  /** Finishes a head that came whole, if its body is known to be too short to compress. */
  private passShort(head: OutgoingHead): boolean {
    const { policy } = this;
    // A filter and a 304's ETag need the headers on the response.
    if (policy.filter || head.status === 304) return false;
    const isShort = (this.wholeSize ?? head.givenLength) < policy.threshold;
    const draft = isShort ? head.asDraft() : undefined;
    if (draft && isEligible(policy, draft)) addVary(draft, 'Accept-Encoding');
    return draft !== undefined;
  }

  /** Settles the headers that don't depend on the body. Gives a recipe if there is one to encode. */
  private decide(): Recipe | undefined {
    const { request, response } = this;
    const size = this.wholeSize ?? declaredLength(response);
    let decision = judge(this.policy, request, response, size);
    const routePolicy = typeof decision === 'object' ? this.findRoutePolicy?.() : undefined;
    if (routePolicy) decision = judge((this.policy = routePolicy), request, response, size);
    if (decision === 'ineligible') return undefined;

    addVary(response, 'Accept-Encoding');
    if (response.statusCode === 304 && holdsWeakenedEtag(request, response)) weakenEtag(response);
    if (decision === 'plain' || isAbandoned(response)) return undefined;
    if (request.method !== 'HEAD') return decision;
    describeEncoded(response, decision.coding);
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
