import type { IncomingMessage, ServerResponse } from 'node:http';

/** Node's request behind the one that Nest hands to guards, interceptors and filters. */
export function nodeRequest(request: object): IncomingMessage {
  // Express extends Node's objects, and Fastify wraps them.
  return ('rawHeaders' in request ? request : (request as { raw: object }).raw) as IncomingMessage;
}

/** Node's response behind the one that Nest hands to guards, interceptors and filters. */
export function nodeResponse(response: object): ServerResponse {
  return ('writeHead' in response ? response : (response as { raw: object }).raw) as ServerResponse;
}
