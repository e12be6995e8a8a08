import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { parseList } from '@keel/options';
import { addVary, editHead, type ResponseHead } from '@keel/platform';
import type { Grant, Refusal, Verdict } from '../policy/verdict.js';
import type { CorsReporter } from './cors.reporter.js';

const ALLOW_ORIGIN = 'access-control-allow-origin';
const EXPOSE_HEADERS = 'access-control-expose-headers';
const DEBUG_HEADER = 'x-cors-debug';

/** The same under every policy, so that a refusal gives nothing away. */
const PREFLIGHT_VARY =
  'Origin, Access-Control-Request-Method, Access-Control-Request-Headers, ' +
  'Access-Control-Request-Private-Network';

/** Puts verdicts onto Node responses. */
export class CorsResponder {
  /** Responses whose handler has the last word on their CORS headers. */
  private readonly handedOver = new WeakSet<ServerResponse>();

  constructor(private readonly reporter: CorsReporter) {}

  answerPreflight(
    request: IncomingMessage,
    response: ServerResponse,
    verdict: Verdict,
    successStatus: number,
  ): void {
    // Some versions of Safari wait for a body unless even a 204 states its length.
    const headers: OutgoingHttpHeaders = { vary: PREFLIGHT_VARY, 'content-length': '0' };
    if (response.hasHeader('vary')) {
      addVary(response, PREFLIGHT_VARY);
      headers.vary = String(response.getHeader('vary'));
    }
    if (!verdict.allowed) {
      this.refusePreflight(request, response, verdict, headers);
      return;
    }
    headers[ALLOW_ORIGIN] = verdict.allowOrigin;
    for (const { name, value } of verdict.headers) headers[name] = value;
    response.writeHead(successStatus, headers);
    response.end();
  }

  /** Readies the response to an allowed preflight that the app will answer. */
  continuePreflight(response: ServerResponse, grant: Grant): void {
    editHead(response, (head) => {
      addVary(head, PREFLIGHT_VARY);
      if (!this.handedOver.has(response)) this.stamp(head, grant);
    });
  }

  /** Sets a continued preflight's headers now, for its handler to read or change. */
  handOver(response: ServerResponse, grant: Grant): void {
    this.stamp(response, grant);
    this.handedOver.add(response);
  }

  /** Readies the response to an actual request, whoever comes to write it. */
  decorate(
    request: IncomingMessage,
    response: ServerResponse,
    verdict: Verdict,
    variesByOrigin: boolean,
  ): void {
    const explanation = verdict.allowed ? undefined : this.reporter.refused(request, verdict);
    let isRetry = false;
    // At the last moment, because handlers overwrite Vary and error handlers clear headers.
    editHead(response, (head) => {
      if (variesByOrigin) addVary(head, 'Origin');
      if (explanation !== undefined) head.setHeader(DEBUG_HEADER, explanation);
      // After a head that Node refused, the headers found here are our own.
      if (isRetry) removeCorsHeaders(head);
      isRetry = true;
      this.stamp(head, verdict);
    });
  }

  private refusePreflight(
    request: IncomingMessage,
    response: ServerResponse,
    refusal: Refusal,
    headers: OutgoingHttpHeaders,
  ): void {
    const explanation = this.reporter.refused(request, refusal);
    if (explanation !== undefined) {
      headers[DEBUG_HEADER] = explanation;
      headers['content-type'] = 'text/plain';
      headers['content-length'] = String(explanation.length);
    }
    response.writeHead(403, headers);
    response.end(explanation ?? '');
  }

  private stamp(head: ResponseHead, verdict: Verdict): void {
    this.removeSecondLayer(head);
    const ownExposed = head.getHeader(EXPOSE_HEADERS);
    if (!verdict.allowed) {
      if (ownExposed !== undefined) head.removeHeader(EXPOSE_HEADERS);
      return;
    }
    head.setHeader(ALLOW_ORIGIN, verdict.allowOrigin);
    for (const { name, value } of verdict.headers) {
      // Download handlers often expose Content-Disposition themselves.
      const isShared = ownExposed !== undefined && name === EXPOSE_HEADERS;
      head.setHeader(name, isShared ? union(value, String(ownExposed)) : value);
    }
  }

  private removeSecondLayer(head: ResponseHead): void {
    const isPresent =
      head.hasHeader(ALLOW_ORIGIN) || head.hasHeader('access-control-allow-credentials');
    if (!isPresent) return;
    this.reporter.foundSecondLayer();
    removeCorsHeaders(head);
  }
}

function removeCorsHeaders(head: ResponseHead): void {
  for (const name of head.getHeaderNames()) {
    if (name.startsWith('access-control-')) head.removeHeader(name);
  }
}

function union(first: string, second: string): string {
  return [...new Set([...parseList(first), ...parseList(second)])].join(',');
}
