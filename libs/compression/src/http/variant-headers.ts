import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Coding } from '../codings/recipe.js';

const NO_CACHE = /(?:^|,)\s*no-cache\s*(?:,|$)/i;

/** RFC 9530 §2 and §3: both digests are of the bytes after their content coding. */
const OF_THE_ORIGINAL = ['accept-ranges', 'content-digest', 'repr-digest'];

/** Turns the head of the original into that of its compressed variant, with no length yet. */
export function describeEncoded(response: ServerResponse, coding: Coding): void {
  response.setHeader('content-encoding', coding);
  response.removeHeader('content-length');
  for (const name of OF_THE_ORIGINAL) if (response.hasHeader(name)) response.removeHeader(name);
  weakenEtag(response);
}

/** Turns the head of the original into that of a 304 for its compressed variant. */
export function describeNotModified(response: ServerResponse): void {
  for (const name of ['Content-Type', 'Content-Length', 'Transfer-Encoding', 'Trailer']) {
    response.removeHeader(name);
  }
  weakenEtag(response);
}

/** RFC 9110 §8.8.3: a strong ETag names exact bytes, and these are no longer those bytes. */
export function weakenEtag(response: ServerResponse): void {
  const weak = weakenedEtag(response);
  if (weak) response.setHeader('ETag', weak);
}

/** Whether the client names this response by an ETag that was weakened here. */
export function holdsWeakenedEtag(request: IncomingMessage, response: ServerResponse): boolean {
  const held = request.headers['if-none-match'];
  const weak = held && weakenedEtag(response);
  return weak ? held.split(',').some((tag) => tag.trim() === weak) : false;
}

/** Whether an app that compares ETags as text has missed a 304 because its own was weakened. */
export function missedNotModified(request: IncomingMessage, response: ServerResponse): boolean {
  return (
    request.method === 'GET' &&
    response.statusCode === 200 &&
    holdsWeakenedEtag(request, response) &&
    !NO_CACHE.test(request.headers['cache-control'] ?? '')
  );
}

export function declaredLength(response: ServerResponse): number | undefined {
  const length = Number(response.getHeader('content-length'));
  return Number.isNaN(length) ? undefined : length;
}

/** Sets `Content-Length`, unless the status or the framing rules it out. */
export function declareLength(response: ServerResponse, length: number): void {
  const status = response.statusCode;
  if (status < 200 || status === 204 || status === 304) return;
  if (response.hasHeader('transfer-encoding') || response.hasHeader('trailer')) return;
  response.setHeader('content-length', length);
}

function weakenedEtag(response: ServerResponse): string | undefined {
  const etag = response.getHeader('etag');
  return etag === undefined || String(etag).startsWith('W/') ? undefined : `W/${String(etag)}`;
}
