// The one wrapper around a response's `writeHead`. Whoever joins it last sees the head first, and the
// request hook's stages join in a fixed order. A head therefore meets the `beforeHeaders` listeners,
// then compression, and CORS last of all.
import type { ServerResponse } from 'node:http';
import type { ResponseHead } from './head-draft.js';
import { OutgoingHead, type WriteHead, type WriteHeadRest } from './outgoing-head.js';

// A registered symbol, so that the ESM and CommonJS builds agree if an app loads both.
const EDITOR = Symbol.for('nest-keel.head-editor');

/** Writes a head that was held back, through all that stood behind its gate. */
export type ResumeHead = (status: number, message: string | undefined) => void;

/** Sees every call of `writeHead`, even after the head has gone, and may hold it back. */
export interface HeadGate {
  /** Gives false to end the call here. */
  admit(head: OutgoingHead, resume: ResumeHead): boolean;
}

type Edit = (head: OutgoingHead) => void;

type Edited = ServerResponse & { [EDITOR]?: HeadEditor };

/** Calls `listener` once, at the last moment when the status and headers can still change. */
export function beforeHeaders(response: ServerResponse, listener: () => void): void {
  editorOf(response).join((head) => {
    head.onResponse();
    listener();
  });
}

/** As `beforeHeaders`, and cheaper, for code that reaches the headers only through its argument. */
export function editHead(response: ServerResponse, edit: (head: ResponseHead) => void): void {
  editorOf(response).join((head) => edit(head.asDraft() ?? head.onResponse()));
}

export function gateHead(response: ServerResponse, gate: HeadGate): void {
  editorOf(response).join(gate);
}

function editorOf(response: Edited): HeadEditor {
  const editor = response[EDITOR];
  // Another package's wrapper that came in between keeps its turn, so this starts a new one.
  return editor?.wrapper === response.writeHead
    ? editor
    : (response[EDITOR] = new HeadEditor(response));
}

class HeadEditor {
  readonly wrapper: WriteHead;
  private readonly inner: WriteHead;
  /** In the order of joining. An edit leaves a gap once it is made. */
  private readonly members: (Edit | HeadGate | undefined)[] = [];

  constructor(private readonly response: ServerResponse) {
    const wrapper: WriteHead = (status, ...rest) => this.write(this.members.length, status, rest);
    // eslint-disable-next-line @typescript-eslint/unbound-method -- it is called on its own response
    this.inner = response.writeHead as WriteHead;
    // V8 puts a function that is written straight into a property in its old generation, from where
    // it keeps the whole request alive until the next full collection.
    this.wrapper = response.writeHead = wrapper;
  }

  join(member: Edit | HeadGate): void {
    this.members.push(member);
  }

  /** Takes a head through the first `count` members, from the last of them. */
  private write(count: number, status: number, rest: WriteHeadRest): ServerResponse {
    const { response, members } = this;
    const head = new OutgoingHead(response, status, rest);
    let at = count;
    let passes = true;
    while (passes && at > 0) passes = this.show(head, --at);
    if (passes) head.sendWith(this.inner);
    // Only now: if Node refuses this head, the error reply that follows needs the edits too.
    for (; at < count; at++) if (typeof members[at] === 'function') members[at] = undefined;
    return response;
  }

  private show(head: OutgoingHead, at: number): boolean {
    const member = this.members[at];
    if (typeof member === 'object') {
      return member.admit(head, (status, message) => this.write(at, status, [message]));
    }
    if (!this.response.headersSent) member?.(head);
    return true;
  }
}
