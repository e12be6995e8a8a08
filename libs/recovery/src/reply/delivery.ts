import type { ServerResponse } from 'node:http';
import { allowsBody, cutReply, isJsonType, type Reply } from '@keel/platform';
import type { Answer } from './answer.js';
import { dropBodyHeaders, dropSuccessHeaders } from './success-headers.js';

/** Sends an answer, or cuts the connection if something else has begun to reply meanwhile. */
export function deliver(
  reply: Reply,
  { status, payload, contentType }: Answer,
  { keepsHeaders, errorId }: { keepsHeaders: boolean; errorId: string | undefined },
): void {
  const { request, response } = reply;
  if (response.headersSent) {
    cut(response);
    return;
  }
  if (keepsHeaders) dropBodyHeaders(reply);
  else dropSuccessHeaders(reply);
  // HTTP/2 has no status message, and warns when one is touched.
  if (!keepsHeaders && request.httpVersionMajor === 1) response.statusMessage = '';
  if (errorId !== undefined) reply.setHeader('X-Error-Id', errorId);

  if (payload === '' || !allowsBody(status)) {
    reply.removeHeader('content-type');
    reply.send(status, '');
    return;
  }
  const isTypeSet = keepsHeaders && isJsonType(String(reply.getHeaders()['content-type']));
  if (contentType !== undefined || !isTypeSet) {
    reply.setHeader('Content-Type', withCharset(contentType ?? 'application/json'));
  }
  reply.send(status, payload);
}

/** Ending a reply that has begun would pass its first part off as the whole. */
export function cut(response: ServerResponse): void {
  if (!response.writableEnded) cutReply(response);
}

function withCharset(type: string): string {
  return /charset=/i.test(type) ? type : `${type}; charset=utf-8`;
}
