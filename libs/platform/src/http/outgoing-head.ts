import type { OutgoingHttpHeader, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { HeadDraft, type ResponseHead } from './head-draft.js';

type HeadersArgument = OutgoingHttpHeaders | OutgoingHttpHeader[];

/** Whatever may follow the status in a call of `writeHead`. */
export type WriteHeadRest = [
  messageOrHeaders?: string | HeadersArgument,
  headers?: HeadersArgument,
];

export type WriteHead = (status: number, ...rest: WriteHeadRest) => ServerResponse;

/** One call of `writeHead` on its way through the editors. It is copied or moved only on demand. */
export class OutgoingHead {
  private draft: HeadDraft | undefined = undefined;
  private isOnResponse = false;

  constructor(
    private readonly response: ServerResponse,
    private readonly givenStatus: number,
    private readonly rest: WriteHeadRest,
  ) {}

  get status(): number {
    return this.isOnResponse ? this.response.statusCode : this.givenStatus;
  }

  /** The status message, if the call had one. */
  get message(): string | undefined {
    const { 0: first } = this.rest;
    return typeof first === 'string' ? first : undefined;
  }

  /** Whether the call gave only a status, as Node's own does for an implicit head. */
  get isBare(): boolean {
    return this.rest.length === 0;
  }

  /** The Content-Length that the call itself gave, or NaN. */
  get givenLength(): number {
    return Number((this.rest[0] as OutgoingHttpHeaders | undefined)?.['content-length']);
  }

  /** The head apart from the response, where it came whole and has not been moved there. */
  asDraft(): ResponseHead | undefined {
    if (this.isOnResponse) return undefined;
    return (this.draft ??= HeadDraft.of(this.response, this.givenStatus, this.rest[0]));
  }

  /** Moves the status and headers onto the response, without sending them. */
  onResponse(): ServerResponse {
    const { response } = this;
    if (this.isOnResponse) return response;
    const { 0: first, 1: second } = this.rest;
    const headers = this.draft?.headers ?? (typeof first === 'string' ? second : (second ?? first));
    this.isOnResponse = true;
    response.statusCode = this.givenStatus;
    if (Array.isArray(headers)) {
      setHeaderList(response, headers);
    } else if (headers) {
      for (const name of Object.keys(headers)) {
        response.setHeader(name, headers[name] as OutgoingHttpHeader);
      }
    }
    return response;
  }

  sendWith(writeHead: WriteHead): void {
    const { response, status, draft } = this;
    if (this.isOnResponse) writeHead.call(response, status, this.message);
    else if (draft) writeHead.call(response, status, draft.headers);
    else writeHead.call(response, status, ...this.rest);
  }
}

/** A list is flat (name, value, name, value) or made of pairs, and may repeat a name. */
function setHeaderList(response: ServerResponse, list: OutgoingHttpHeader[]): void {
  const pairs = Array.isArray(list[0])
    ? (list as string[][])
    : list.flatMap((name, index) => (index % 2 === 0 ? [[name, list[index + 1]]] : []));
  for (const [name] of pairs) response.removeHeader(name as string);
  for (const [name, value] of pairs) response.appendHeader(name as string, value as string);
}
