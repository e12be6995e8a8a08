import type { IncomingMessage, ServerResponse } from 'node:http';

/** Middleware for any Node server, as Express and Connect take it. */
export type NodeMiddleware = (
  request: IncomingMessage,
  response: ServerResponse,
  next: (error?: unknown) => void,
) => void;
