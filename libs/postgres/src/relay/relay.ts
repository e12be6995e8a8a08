import type { Connection } from 'pg';
import { cancellable, sendCancel } from '../wire/cancel.js';
import type { RoundTrip, Wire } from '../wire/pg-internals.js';
import type { ForeignQuery } from './foreign-query.js';

/** The messages for which a query class may listen on its connection. */
const EVENTS = [
  'parseComplete',
  'bindComplete',
  'closeComplete',
  'parameterDescription',
  'rowDescription',
  'noData',
  'dataRow',
  'portalSuspended',
  'commandComplete',
];

/** Joins a query class to a connection until the server is ready again. Gives its error, if any. */
export async function relay(wire: Wire, query: ForeignQuery): Promise<Error | undefined> {
  const { signal } = query;
  let error = wire.loss;
  if (!error && !signal.aborted) {
    query.useTypes(wire.client);
    const running = new Promise<Error | undefined>((resolve) => {
      wire.start(new Relay(wire, query, resolve));
    });
    error = await cancellable(wire, running, signal);
  }
  return signal.aborted ? (signal.reason as Error) : error;
}

/** pg's active query, which passes everything on to the real one except how it ends. */
class Relay implements RoundTrip {
  isSubmitted = false;
  error: Error | undefined;
  /** pg starts a timer by this, and wraps `callback` so that a call stops it. */
  readonly query_timeout: unknown;
  callback = (): void => undefined;
  private readonly cleanUps: (() => void)[] = [];
  private isFinished = false;

  constructor(
    private readonly wire: Wire,
    private readonly query: ForeignQuery,
    private readonly resolve: (error: Error | undefined) => void,
  ) {
    this.query_timeout = query.query.query_timeout;
  }

  submit(connection: Connection): void {
    this.isSubmitted = true;
    for (const event of EVENTS) {
      const pass = (message: object): void => {
        if (this.query.standIn.connection.listenerCount(event) === 0) return;
        this.guarded(() => this.query.emit(event, message));
      };
      connection.on(event, pass);
      this.cleanUps.push(() => connection.off(event, pass));
    }
    this.query.standIn.socket.attach(connection.stream);
  }

  finish(): void {
    this.isFinished = true;
    this.callback();
    for (const cleanUp of this.cleanUps) cleanUp();
    this.query.standIn.socket.detach();
    this.resolve(this.error);
  }

  handleRowDescription(message: object): void {
    this.guarded(() => this.query.call('handleRowDescription', message));
  }

  handleDataRow(message: object): void {
    this.guarded(() => this.query.call('handleDataRow', message));
  }

  handlePortalSuspended(): void {
    this.guarded(() => this.query.call('handlePortalSuspended'));
  }

  handleEmptyQuery(): void {
    this.guarded(() => this.query.complete());
  }

  handleCommandComplete(message: object): void {
    this.guarded(() => this.query.complete(message));
  }

  handleCopyInResponse(): void {
    this.guarded(() => this.query.call('handleCopyInResponse'));
  }

  handleCopyData(message: { chunk: Buffer }): void {
    this.guarded(() => this.query.copyOut(message));
  }

  handleNotice(notice: object): void {
    this.query.hooks.onNotice?.(notice);
  }

  handleError(error: Error): void {
    if (this.isFinished) return;
    this.error ??= error;
    if ('severity' in error) {
      this.query.standIn.conclude();
      this.query.standIn.socket.discardUnread();
    } else this.drop(error);
  }

  handleReadyForQuery(): void {
    // Wire has finished this already.
  }

  /** After a handler has thrown, nobody knows what the query has sent or still expects. */
  private guarded(handle: () => void): void {
    if (this.isFinished) return;
    try {
      handle();
    } catch (error) {
      this.drop(error as Error);
    }
  }

  private drop(error: Error): void {
    if (!this.wire.loss) void sendCancel(this.wire);
    this.wire.destroy(error);
  }
}
