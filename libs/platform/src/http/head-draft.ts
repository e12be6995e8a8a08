import {
  validateHeaderName,
  validateHeaderValue,
  type OutgoingHttpHeader,
  type OutgoingHttpHeaders,
  type ServerResponse,
} from 'node:http';

/** The status and headers of a response that has not sent them. Node's response is one. */
export interface ResponseHead {
  readonly statusCode: number;
  getHeaderNames(): string[];
  getHeader(name: Lowercase<string>): OutgoingHttpHeader | undefined;
  hasHeader(name: Lowercase<string>): boolean;
  setHeader(name: Lowercase<string>, value: OutgoingHttpHeader): unknown;
  removeHeader(name: string): void;
}

/**
 * A copy of the head that one `writeHead` call gave whole, as Fastify's calls do. Node writes such
 * a head straight out, but builds a table for it as soon as a header is set on the response.
 */
export class HeadDraft implements ResponseHead {
  private constructor(
    readonly statusCode: number,
    /** To be passed on to `writeHead`. */
    readonly headers: OutgoingHttpHeaders,
  ) {}

  /**
   * @param given What follows the status. There is a draft only of an object in lower case.
   * @throws as `setHeader` does, for a header that Node would not send.
   */
  static of(response: ServerResponse, status: number, given: unknown): HeadDraft | undefined {
    if (typeof given !== 'object' || given === null || Array.isArray(given)) return undefined;
    // HTTP/2 builds its table either way.
    if (response.req.httpVersionMajor !== 1 || response.getHeaderNames().length > 0)
      return undefined;
    const headers: OutgoingHttpHeaders = {};
    for (const name of Object.keys(given)) {
      if (name !== name.toLowerCase()) return undefined;
      const value = (given as OutgoingHttpHeaders)[name];
      // `writeHead` would refuse them only after it has fixed the framing of the next reply too.
      validateHeaderName(name);
      validateHeaderValue(name, value as string);
      headers[name] = value;
    }
    return new HeadDraft(status, headers);
  }

  getHeaderNames(): string[] {
    return Object.keys(this.headers);
  }

  getHeader(name: Lowercase<string>): OutgoingHttpHeader | undefined {
    return this.headers[name];
  }

  hasHeader(name: Lowercase<string>): boolean {
    return this.headers[name] !== undefined;
  }

  setHeader(name: Lowercase<string>, value: OutgoingHttpHeader): void {
    this.headers[name] = value;
  }

  removeHeader(name: string): void {
    Reflect.deleteProperty(this.headers, name.toLowerCase());
  }
}
