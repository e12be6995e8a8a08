import * as http from 'node:http';
import * as https from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import { urlToHttpOptions } from 'node:url';
import type { RemoteTarget } from '../topology/remote-target.js';
import type { RemoteCallReason } from '../wire/remote-call.error.js';

/** Under Node's five seconds, so that a server never closes a connection as it is being reused. */
export const IDLE_TIMEOUT = 4000;
const FIRST_BACKOFF = 100;
const LONGEST_BACKOFF = 2000;

export interface HttpCall {
  readonly method: string;
  readonly path: string;
  readonly headers: http.OutgoingHttpHeaders;
  readonly body: string | undefined;
  /** Gives more headers for each attempt. */
  readonly freshHeaders?: (() => http.OutgoingHttpHeaders) | undefined;
}

export interface HttpReply {
  readonly status: number;
  readonly type: string;
  readonly text: string;
}

export interface NoReply {
  readonly reason: RemoteCallReason;
  readonly cause: Error;
}

export type Outcome = HttpReply | NoReply;

/** Any time up to a bound that doubles, so that callers who failed together retry apart. */
export function backoffAfter(attempt: number): number {
  return Math.random() * Math.min(FIRST_BACKOFF * 2 ** attempt, LONGEST_BACKOFF);
}

/** Sends requests to one target over connections that it keeps. It follows no redirect. */
export class HttpTransport {
  private readonly agent: http.Agent;
  private readonly request: typeof http.request;
  private readonly place: http.RequestOptions;

  constructor(private readonly target: RemoteTarget) {
    const { protocol, hostname, port } = urlToHttpOptions(target.url);
    const { Agent, request } = protocol === 'https:' ? https : http;
    this.agent = new Agent({ keepAlive: true, timeout: IDLE_TIMEOUT, ca: target.ca });
    this.request = request;
    this.place = { agent: this.agent, hostname, port, socketPath: target.socketPath };
  }

  /** The timeout covers all attempts, so a caller never waits longer than it says. */
  async send(call: HttpCall, shouldRetry: (outcome: Outcome) => boolean): Promise<Outcome> {
    const { timeout, retries } = this.target.settings;
    const deadline = performance.now() + timeout;
    for (let attempt = 0; ; attempt++) {
      const outcome = await this.attempt(call, deadline - performance.now());
      if (attempt === retries || !shouldRetry(outcome)) return outcome;
      const backoff = backoffAfter(attempt);
      if (performance.now() + backoff >= deadline) return outcome;
      await sleep(backoff);
    }
  }

  close(): void {
    this.agent.destroy();
  }

  private attempt(call: HttpCall, timeLeft: number): Promise<Outcome> {
    const { method, path, body } = call;
    const headers = Object.assign(call.headers, call.freshHeaders?.());
    const { timeout, 'max-reply-size': limit } = this.target.settings;
    const { agent, hostname, port, socketPath } = this.place;
    return new Promise((resolve) => {
      // Written out, since V8 is slow to spread two objects into one.
      const request = this.request({ agent, hostname, port, socketPath, method, path, headers });
      const fail = (reason: RemoteCallReason, cause: Error): void => {
        clearTimeout(timer);
        resolve({ reason, cause });
        request.destroy();
      };
      const timer = setTimeout(
        () => fail('timeout', new Error(`No whole reply came within ${timeout} ms.`)),
        Math.max(1, Math.ceil(timeLeft)),
      );
      const refuseSize = (): void =>
        fail('bad-reply', new Error(`The reply is over max-reply-size, ${limit} bytes.`));

      request.on('error', (error) => fail('unreachable', error));
      request.on('response', (response) => {
        const chunks: Buffer[] = [];
        let size = 0;
        response.on('error', (error) => fail('unreachable', error));
        response.on('data', (chunk: Buffer) => {
          size += chunk.length;
          if (size > limit) refuseSize();
          else chunks.push(chunk);
        });
        response.on('end', () => {
          clearTimeout(timer);
          const { statusCode: status = 0, headers } = response;
          const text = Buffer.concat(chunks).toString();
          resolve({ status, type: headers['content-type'] ?? '', text });
        });
        if (Number(response.headers['content-length']) > limit) refuseSize();
      });
      request.end(body);
    });
  }
}
