import type { IncomingMessage } from 'node:http';
import { isPlainRequestId, RequestContext, withoutQuery, type Reply } from '@keel/platform';
import type { FailureSite } from '../failure/failure.js';
import { safeText } from '../failure/safe-text.js';

/** The fields of a request that a failure may show. */
export function originOf({ request, url, route }: Reply, source: string): FailureSite {
  const path = safeText(withoutQuery(url));
  return { source, method: request.method, path, route, requestId: requestIdOf(request) };
}

export function requestIdOf(request: IncomingMessage): string | undefined {
  const assigned = RequestContext.of(request)?.requestId;
  if (assigned !== undefined) return safeText(assigned);
  const sent = request.headers['x-request-id'];
  return isPlainRequestId(sent) ? sent : undefined;
}
