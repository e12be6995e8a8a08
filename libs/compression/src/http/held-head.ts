import { validateHeaderValue, type ServerResponse } from 'node:http';
import { isHttp2, type ResumeHead } from '@keel/platform';
import { codedError, showFlag } from './node-response.js';

type HeaderMethods = Pick<ServerResponse, 'setHeader' | 'appendHeader' | 'removeHeader'>;

/** A head that the app has written, kept back until the coding and the length are known. */
export class HeldHead {
  readonly status: number;
  private readonly message: string | undefined;
  private unlocked: HeaderMethods | undefined;

  constructor(
    private readonly response: ServerResponse,
    private readonly resume: ResumeHead,
    message: string | undefined,
  ) {
    this.status = response.statusCode;
    // HTTP/2 has no status message, and warns whoever reads it.
    this.message = message ?? (isHttp2(response) ? undefined : response.statusMessage);
    // Node would refuse it only when the head is sent, where the app could not catch the error.
    if (this.message) validateHeaderValue('statusMessage', this.message);
  }

  /** Makes the response act as if the head had gone. Call it before the app's code runs again. */
  lock(): void {
    if (this.unlocked) return;
    const { response } = this;
    // eslint-disable-next-line @typescript-eslint/unbound-method -- they go back on their response
    const { setHeader, appendHeader, removeHeader } = response;
    this.unlocked = { setHeader, appendHeader, removeHeader };
    response.setHeader = response.appendHeader = response.removeHeader = refuseHeaders;
    showFlag(response, 'headersSent', true);
  }

  /** Writes the head, after `amend` has made the last changes to it. */
  send(amend: () => void, status: number = this.status): void {
    const { response, unlocked } = this;
    if (unlocked) {
      response.setHeader = unlocked.setHeader;
      response.appendHeader = unlocked.appendHeader;
      response.removeHeader = unlocked.removeHeader;
      // Later edits, such as that of CORS, are made only on a head that has not gone.
      showFlag(response, 'headersSent', false);
    }
    amend();
    if (!isHttp2(response)) response.statusMessage = '';
    this.resume(status, status === this.status ? this.message : undefined);
    if (unlocked) showFlag(response, 'headersSent', true);
  }
}

export function refuseHeaders(): never {
  throw codedError('ERR_HTTP_HEADERS_SENT', 'Cannot set headers after they are sent to the client');
}
