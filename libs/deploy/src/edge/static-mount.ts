import type { IncomingMessage, ServerResponse } from 'node:http';
import { extname } from 'node:path';
import { addVary, withoutQuery, type Stage } from '@keel/platform';
import { lookup } from 'mime-types';
import serveStatic from 'serve-static';
import type { MountPlan } from '../topology/listener-plan.js';
import { isUnder, withoutPrefix } from './url-prefix.js';

/** Serves the files of a folder and, for a single-page app, its page on the paths that are left. */
export class StaticMount {
  readonly prefix: string;
  private readonly files: serveStatic.RequestHandler<ServerResponse>;
  /** Where the page never stands in for a 404. Undefined if this is no single-page app. */
  private readonly reserved: readonly string[] | undefined;

  /**
   * @param routePaths The paths of the API's routes.
   * @param mountPrefixes The prefixes of the listener's mounts.
   */
  constructor(
    { prefix, dir, maxAge, spa }: MountPlan,
    routePaths: readonly string[],
    mountPrefixes: readonly string[],
  ) {
    this.prefix = prefix;
    this.files = serveStatic(dir, { maxAge });
    if (!spa) return;
    const below = (paths: readonly string[]): string[] =>
      paths.filter((path) => isUnder(path, prefix) && path.length > prefix.length + 1);
    const apiRoots = below(routePaths).map((path) => firstSegment(path, prefix));
    const all = [...apiRoots, ...below(mountPrefixes), ...spa.exclude];
    this.reserved = [...new Set(all.map((path) => path.toLowerCase()))];
  }

  readonly serve: Stage = (request, response, next) => {
    const { url = '/' } = request;
    this.send(request, response, withoutPrefix(url, this.prefix), (error) => {
      if (error !== undefined || !this.isPage(request)) {
        next(error);
        return;
      }
      addVary(response, 'Accept');
      if (request.headers.accept?.includes('text/html'))
        this.send(request, response, '/index.html', next);
      else next();
    });
  };

  private send(
    request: IncomingMessage,
    response: ServerResponse,
    url: string,
    next: (error?: unknown) => void,
  ): void {
    const { method, headers } = request;
    // A stand-in, so that logs and the router still see the URL that the client sent.
    const view = { method, headers, url, originalUrl: request.url };
    this.files(view as unknown as IncomingMessage, response, next);
  }

  /** A dot file or a known extension is a missing asset, and a path of the API is the API's 404. */
  private isPage({ method, url = '/' }: IncomingMessage): boolean {
    if (!this.reserved || (method !== 'GET' && method !== 'HEAD')) return false;
    const path = normalised(withoutQuery(url));
    if (path === undefined || path.includes('/.') || lookup(extname(path))) return false;
    return !this.reserved.some((prefix) => isUnder(path, prefix));
  }
}

function firstSegment(path: string, prefix: string): string {
  const end = path.indexOf('/', prefix.length + 1);
  return end === -1 ? path : path.slice(0, end);
}

function normalised(path: string): string | undefined {
  try {
    return decodeURIComponent(path)
      .replace(/\/{2,}/g, '/')
      .toLowerCase();
  } catch {
    return undefined;
  }
}
