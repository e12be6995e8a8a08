import type { IncomingMessage } from 'node:http';

const NO_ENVELOPE = Symbol.for('nest-keel.no-envelope');

/** Where one page stands in a list. */
export interface PageMeta {
  /** This page's number, from 1. */
  readonly page: number;
  /** The most items on a page. */
  readonly page_size: number;
  /** The items on all pages together. */
  readonly total: number;
  /** How many pages the items fill. */
  readonly total_pages: number;
  /** Whether a later page has items. */
  readonly has_next: boolean;
  /** Whether a page comes before this one. */
  readonly has_prev: boolean;
}

/** The body of a successful reply. */
export interface SuccessEnvelope<T = unknown> {
  /** Tells this envelope from that of an error. */
  readonly status: 'success';
  /** Words for a person, where the handler gave some. */
  readonly message?: string;
  /** The handler's result. */
  readonly data: T;
  /** Present on the result of `page()`. */
  readonly meta?: PageMeta;
}

/** The statuses that a handler can choose by its result. */
export type ReplyStatus = 200 | 201 | 204;

type Mark = (() => Mark) & { readonly httpStatus: ReplyStatus };

// A class or a symbol would not outlive ClassSerializerInterceptor, which copies a result into a
// plain object and puts each function's result in its place. JSON leaves a function out.
const MARKS: Readonly<Record<ReplyStatus, Mark>> = {
  200: mark(200),
  201: mark(201),
  204: mark(204),
};

/** Marks an envelope as a handler's finished reply, with its status. */
export function asReply<E extends SuccessEnvelope>(envelope: E, status: ReplyStatus): E {
  return Object.assign(envelope, { keelReply: MARKS[status] });
}

/** The status of a result that `asReply` made. Undefined for any other result. */
export function replyStatus(result: unknown): ReplyStatus | undefined {
  const found = (result as { keelReply?: Mark } | null | undefined)?.keelReply;
  return typeof found === 'function' ? found.httpStatus : undefined;
}

/** Holds the envelope that a result would have got. */
export interface WithheldEnvelope {
  envelope?: SuccessEnvelope;
}

/** Asks that the result of one request gets no envelope. */
export function withholdEnvelope(request: IncomingMessage): WithheldEnvelope {
  const withheld = {};
  Reflect.set(request, NO_ENVELOPE, withheld);
  return withheld;
}

export function withheldFor(request: IncomingMessage): WithheldEnvelope | undefined {
  return Reflect.get(request, NO_ENVELOPE) as WithheldEnvelope | undefined;
}

function mark(httpStatus: ReplyStatus): Mark {
  const self: Mark = Object.assign(() => self, { httpStatus });
  return self;
}
