import type { IncomingMessage, ServerResponse } from 'node:http';

// A registered symbol, so that the ESM and CommonJS builds agree if an app loads both.
const CONTEXT = Symbol.for('nest-keel.request-context');

type Carrier = IncomingMessage & { [CONTEXT]?: RequestContext };

/** What the libraries share about one request. */
export class RequestContext {
  /** Set by whatever assigns request ids. */
  requestId: string | undefined = undefined;

  /** What a stage threw, on its way to Nest's exception layer. */
  stageFailure: { readonly error: unknown } | undefined = undefined;

  /** On Express, takes an error to Nest's exception layer from anywhere in the request. */
  raise: ((error: unknown) => void) | undefined = undefined;

  constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
  ) {
    (request as Carrier)[CONTEXT] = this;
  }

  /** The context of a Node request that has been through the hook. */
  static of(request: IncomingMessage): RequestContext | undefined {
    return (request as Carrier)[CONTEXT];
  }
}
