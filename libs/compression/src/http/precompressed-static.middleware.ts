import type { IncomingMessage, ServerResponse } from 'node:http';
import { extname } from 'node:path';
import { IssueCollector, readerOf, StringOption } from '@keel/options';
import { addVary, type NodeMiddleware } from '@keel/platform';
import mime from 'mime-types';
import parseUrl from 'parseurl';
import serveStatic from 'serve-static';
import { negotiation } from '../policy/negotiation.js';

const EXTENSIONS = { zstd: '.zst', br: '.br', gzip: '.gz' } as const;

type SiblingCoding = keyof typeof EXTENSIONS;

/**
 * Serves a folder as `serve-static` does. Where a file has a `.zst`, `.br` or `.gz` sibling that the
 * client accepts, it sends that in its place.
 * @throws ConfigError if `folder` is not a path.
 */
export function precompressedStatic(folder: string): NodeMiddleware {
  const issues = new IssueCollector();
  readerOf(StringOption())(folder, issues.at('folder'));
  issues.throwIfAny('precompressedStatic');

  const negotiate = negotiation(Object.keys(EXTENSIONS) as SiblingCoding[]);
  const serveOriginal = serveStatic(folder, {
    setHeaders: (response) => addVary(response, 'Accept-Encoding'),
  });
  const serveSibling = {
    zstd: siblingServer(folder, 'zstd'),
    br: siblingServer(folder, 'br'),
    gzip: siblingServer(folder, 'gzip'),
  };

  return (request, response, next) => {
    const path = filePath(request);
    const codings = path ? negotiate(request.headers['accept-encoding'] ?? '') : [];
    const attempt = (index: number): void => {
      const coding = codings[index];
      if (!path || !coding) {
        serveOriginal(request, response, next);
        return;
      }
      const url = { value: path + EXTENSIONS[coding] };
      serveSibling[coding](
        Object.create(request, { url }) as IncomingMessage,
        response,
        (error) => {
          if (!error) {
            attempt(index + 1);
            return;
          }
          // The error reply is not in the sibling's coding.
          if (!response.headersSent) response.removeHeader('Content-Encoding');
          next(error);
        },
      );
    };
    attempt(0);
  };
}

function siblingServer(
  folder: string,
  coding: SiblingCoding,
): serveStatic.RequestHandler<ServerResponse> {
  return serveStatic(folder, {
    acceptRanges: false,
    redirect: false,
    setHeaders: (response, file) => {
      const original = file.slice(0, -EXTENSIONS[coding].length);
      const type = mime.contentType(extname(original)) || 'application/octet-stream';
      response.setHeader('Content-Type', type);
      response.setHeader('Content-Encoding', coding);
      addVary(response, 'Accept-Encoding');
    },
  });
}

/** The path of the file that is asked for, unless only the original can answer. */
function filePath(request: IncomingMessage): string | undefined {
  // A range counts the bytes of the original.
  if (request.headers.range !== undefined) return undefined;
  const path = parseUrl(request)?.pathname ?? undefined;
  if (!path?.endsWith('/')) return path;
  // A mount point with no trailing slash gets a redirect.
  return parseUrl.original(request)?.pathname?.endsWith('/') ? `${path}index.html` : undefined;
}
