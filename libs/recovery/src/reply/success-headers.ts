import type { Reply } from '@keel/platform';

/** They describe bytes that are no longer the ones being sent. */
const OF_THE_BYTES = new Set([
  'content-digest',
  'content-encoding',
  'content-length',
  'content-md5',
  'digest',
  'repr-digest',
  'trailer',
  'transfer-encoding',
]);

/** They describe the resource, or tell a cache to keep it. */
const OF_THE_SUCCESS = new Set([
  'accept-ranges',
  'age',
  'content-disposition',
  'content-language',
  'content-location',
  'content-range',
  'content-type',
  'etag',
  'expires',
  'last-modified',
  'location',
  'refresh',
  'surrogate-control',
  'x-accel-expires',
  'x-accel-redirect',
  'x-sendfile',
]);

/** Drops the headers that would garble any other body. */
export function dropBodyHeaders(reply: Reply): void {
  for (const name of Object.keys(reply.getHeaders())) {
    if (OF_THE_BYTES.has(name)) reply.removeHeader(name);
  }
}

/** Also drops what was meant for the success. CORS, security headers and cookies stay. */
export function dropSuccessHeaders(reply: Reply): void {
  for (const name of Object.keys(reply.getHeaders())) {
    // RFC 9213: each CDN may have a Cache-Control of its own.
    const isStale = OF_THE_BYTES.has(name) || OF_THE_SUCCESS.has(name);
    if (isStale || name.endsWith('cache-control')) reply.removeHeader(name);
  }
  reply.setHeader('Cache-Control', 'no-store');
}
