import type { IncomingMessage } from 'node:http';
import parseUrl from 'parseurl';

const END_OF_PATH = /[?#]/;

/** The path that a router reads in a request's URL, which may be absolute. Empty if it has none. */
export function pathOf(url: string | undefined): string {
  try {
    return parseUrl({ url } as IncomingMessage)?.pathname ?? '';
  } catch {
    return '';
  }
}

/** The start of a URL, letter for letter, for what shows it or passes it on. */
export function withoutQuery(url: string): string {
  const end = url.search(END_OF_PATH);
  return end === -1 ? url : url.slice(0, end);
}

/** A request's whole URL, even inside middleware that is mounted on a part of it. */
export function originalUrlOf(request: IncomingMessage): string | undefined {
  return (request as { originalUrl?: string }).originalUrl ?? request.url;
}
