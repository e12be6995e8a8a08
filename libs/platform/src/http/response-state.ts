import type { ServerResponse } from 'node:http';
import type { Http2ServerResponse } from 'node:http2';
import type { Socket } from 'node:net';

export function isHttp2(response: object): response is Http2ServerResponse {
  return 'createPushResponse' in response;
}

/** Whether the client has left, or the app has cut the connection. */
export function isAbandoned(response: ServerResponse): boolean {
  // HTTP/2's response has no `destroyed`, and a pipelined one may outlast its connection. Node takes
  // the socket from a request whose body was read with `for await` or `pipeline`.
  const socket = response.req.socket as Socket | null;
  return response.destroyed || socket?.destroyed === true;
}

/** Breaks a reply off, so that the client cannot take what it has for the whole. */
export function cutReply(response: ServerResponse, reason?: Error): void {
  if (isHttp2(response)) {
    response.destroy(reason ?? cutShort());
    return;
  }
  // Node holds back what was written in this tick, and that may complete a declared length.
  response.socket?.uncork();
  response.destroy(reason);
}

/** Makes others' calls of `destroy` cut the reply too, such as Fastify's when a source fails. */
export function cutOnDestroy(response: ServerResponse): void {
  if (!isHttp2(response)) return;
  const destroy = response.destroy.bind(response);
  const destroyWithError: typeof destroy = (error?: Error) => destroy(error ?? cutShort());
  response.destroy = destroyWithError;
}

/** With no error, HTTP/2 resets a stream with NO_ERROR, which a client may take for its end. */
function cutShort(): Error {
  return new Error('The reply was cut short.');
}
