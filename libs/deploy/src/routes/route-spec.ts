export const HTTP_METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'HEAD', 'OPTIONS'] as const;

export type HttpMethod = (typeof HTTP_METHODS)[number];

export interface RouteSpec {
  readonly verb: HttpMethod;
  readonly path: string;
}

/** RFC 9110 §9.2.1: such a request changes nothing. It also has no body. */
export function isSafe(verb: HttpMethod): boolean {
  return verb === 'GET' || verb === 'HEAD' || verb === 'OPTIONS';
}

/** Reads `METHOD /path`, or a bare path as GET. As in Nest, the leading slash is optional. */
export function parseRouteSpec(text: string): RouteSpec | undefined {
  const [, word, path = ''] = /^(?:([a-z]+)\s+)?(.*)$/is.exec(text.trim()) ?? [];
  // A method alone is far more likely to lack its path than to be one. "options" is a path like any other.
  if (word === undefined)
    return verbOf(path) && !/^(head|options)$/.test(path) ? undefined : { verb: 'GET', path };
  const verb = verbOf(word);
  return verb && { verb, path };
}

function verbOf(word: string): HttpMethod | undefined {
  return HTTP_METHODS.find((each) => each === word.toUpperCase());
}
