import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ResponseHead } from '@keel/platform';
import type { Recipe } from '../codings/recipe.js';
import { logFailure } from '../events.js';
import type { CompressionPolicy } from '../policy/compression-policy.js';

const NO_TRANSFORM = /(?:^|,)\s*no-transform\s*(?:,|$)/i;
const NO_CODING = /^\s*(?:identity\s*)?$/i;

/**
 * How to compress a response; or `plain` if this one goes as it is but another request could get it
 * compressed; or `ineligible` if none could.
 */
export type CodingDecision = Recipe | 'plain' | 'ineligible';

/** Judges a response by its head. `size` is that of the body, where it is known. */
export function judge(
  policy: CompressionPolicy,
  request: IncomingMessage,
  response: ServerResponse,
  size: number | undefined,
): CodingDecision {
  if (!policy.isOn || !isEligible(policy, response) || !passesFilter(policy, request, response)) {
    return 'ineligible';
  }
  if (size !== undefined && size < policy.threshold) return 'plain';
  // RFC 9110 §15.3.7 and §15.4.5: a 206 and a 304 carry the Vary that a 200 would.
  const { statusCode } = response;
  if (statusCode === 206 || statusCode === 304 || response.hasHeader('content-range')) {
    return 'plain';
  }
  const type = String(response.getHeader('content-type'));
  return policy.recipeFor(request.headers['accept-encoding'], type, size) ?? 'plain';
}

/** Whether a body with this head is of a kind to compress. */
export function isEligible(policy: CompressionPolicy, head: ResponseHead): boolean {
  const status = head.statusCode;
  if (!(status >= 200 && status <= 599) || status === 204 || status === 205) return false;

  const type = head.getHeader('content-type');
  // A 304 has usually lost its type, so it is given the benefit of the doubt.
  if (type === undefined ? status !== 304 : !policy.admitsType(String(type))) return false;

  const coding = head.getHeader('content-encoding');
  if (coding !== undefined && !NO_CODING.test(String(coding))) return false;

  const cacheControl = head.getHeader('cache-control');
  return cacheControl === undefined || !NO_TRANSFORM.test(String(cacheControl));
}

function passesFilter(
  { filter }: CompressionPolicy,
  request: IncomingMessage,
  response: ServerResponse,
): boolean {
  // Only a 304 comes here with no type, and a filter that reads the type would misjudge it.
  if (!filter || !response.hasHeader('content-type')) return true;
  try {
    return filter(request, response);
  } catch (error) {
    // Thrown on, it would also break the error reply, which passes through the same filter.
    logFailure('The filter threw, so the response is not compressed.', error);
    return false;
  }
}
