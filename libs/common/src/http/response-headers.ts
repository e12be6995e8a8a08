import type { OutgoingHttpHeader, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import vary from 'vary';
import { HeadDraft, type ResponseHead } from './head-draft.js';

const ONE_NAME = /^[\w-]+$/;

type HeadersArgument = OutgoingHttpHeaders | OutgoingHttpHeader[];

/** Whatever may follow the status in a call of `writeHead`. */
export type WriteHeadRest = [
  messageOrHeaders?: string | HeadersArgument,
  headers?: HeadersArgument,
];

type WriteHead = (status: number, ...rest: WriteHeadRest) => ServerResponse;

type HeadEditor = (head: ResponseHead) => void;

/** Calls `listener` once, at the last moment when the status and headers can still change. */
export function beforeHeaders(response: ServerResponse, listener: () => void): void {
  interceptHead(response, () => listener(), false);
}

/** As `beforeHeaders`, and cheaper, for code that reaches the headers only through its argument. */
export function editHead(response: ServerResponse, editor: HeadEditor): void {
  interceptHead(response, editor, true);
}

function interceptHead(response: ServerResponse, editor: HeadEditor, takesDraft: boolean): void {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is called on its own response
  const writeHead = response.writeHead as WriteHead;
  let pending: HeadEditor | undefined = editor;
  const wrapper: WriteHead = (status, ...rest) => {
    if (!pending || response.headersSent) return writeHead.call(response, status, ...rest);
    const draft = takesDraft ? HeadDraft.of(response, status, rest[0]) : undefined;
    if (draft) {
      pending(draft);
      writeHead.call(response, status, draft.headers);
    } else {
      const message = applyWriteHead(response, status, rest);
      pending(response);
      writeHead.call(response, response.statusCode, message);
    }
    // Only now: if Node refuses this head, the error reply that follows needs the editor too.
    pending = undefined;
    return response;
  };
  // V8 puts a function that is written straight into a property in its old generation, from where
  // it keeps the whole request alive until the next full collection.
  response.writeHead = wrapper;
}

/**
 * Moves the status and headers of a `writeHead` call onto the response without sending them.
 * Returns the status message, if the call had one.
 */
export function applyWriteHead(
  response: ServerResponse,
  status: number,
  rest: WriteHeadRest,
): string | undefined {
  const { 0: first, 1: second } = rest;
  const headers = typeof first === 'string' ? second : (second ?? first);
  response.statusCode = status;
  if (Array.isArray(headers)) {
    setHeaderList(response, headers);
  } else if (headers) {
    for (const name of Object.keys(headers)) {
      response.setHeader(name, headers[name] as OutgoingHttpHeader);
    }
  }
  return typeof first === 'string' ? first : undefined;
}

/** Adds names to `Vary` and keeps those that it has. */
export function addVary(head: ResponseHead, names: string): void {
  const present = head.getHeader('vary');
  head.setHeader('vary', present === undefined ? names : joinVary(present, names));
}

function joinVary(present: OutgoingHttpHeader, names: string): string {
  const list = Array.isArray(present) ? present.join(', ') : String(present);
  // Two names that differ in length differ in any letter case.
  const areTwoNames = list.length !== names.length && ONE_NAME.test(list) && ONE_NAME.test(names);
  return areTwoNames ? `${list}, ${names}` : vary.append(list, names);
}

/** A list is flat (name, value, name, value) or made of pairs, and may repeat a name. */
function setHeaderList(response: ServerResponse, list: OutgoingHttpHeader[]): void {
  const pairs = Array.isArray(list[0])
    ? (list as string[][])
    : list.flatMap((name, index) => (index % 2 === 0 ? [[name, list[index + 1]]] : []));
  for (const [name] of pairs) response.removeHeader(name as string);
  for (const [name, value] of pairs) response.appendHeader(name as string, value as string);
}
