import { isRecord } from '@keel/options';
import type { ErrorFormatter, ErrorView } from '@keel/platform';
import { isThenable, withDeadline, type MaybePromise } from '@keel/promises';
import { isFinalStatus, plainBody } from '../failure/diagnosis.js';
import type { Failure } from '../failure/failure.js';
import type { Policy } from '../recovery.schema.js';
import { nestFormat } from './nest.format.js';

/** An error reply, ready to send. */
export interface Answer {
  readonly status: number;
  readonly payload: string;
  /** JSON, unless it is set. */
  readonly contentType?: string | undefined;
}

export interface AnswerSetting {
  readonly policy: Policy;
  readonly format: ErrorFormatter;
  readonly serialize: (status: number, body: unknown) => string;
  readonly onFault: (culprit: string, fault: unknown) => void;
}

const HEADER_VALUE = /^[ -~]+$/;

/** Tries the handler, then the format, then plainer bodies. It waits only if a callback does. */
export class AnswerComposer {
  constructor(private readonly setting: AnswerSetting) {}

  compose(view: ErrorView, failure: () => Failure | undefined): MaybePromise<Answer> {
    const { handler } = this.setting.policy;
    const subject = handler && failure();
    if (!handler || !subject) return this.formatted(view);
    return this.attempt(
      'handler',
      () => handler(subject),
      (result) => (result === undefined || result === null ? undefined : this.replaced(result)),
      () => this.formatted(view),
    );
  }

  private replaced(result: unknown): Answer {
    const { status, body } = Object(result) as Record<string, unknown>;
    if (!isFinalStatus(status)) {
      throw new TypeError('Return undefined, or { status, body } with a status from 200 to 599.');
    }
    return this.encoded(status, body);
  }

  private formatted(view: ErrorView): MaybePromise<Answer> {
    const { format } = this.setting;
    const shown = this.withSerializableBody(view);
    return this.attempt(
      'format',
      () => format(shown),
      (result) => {
        if (!isRecord(result) || !('body' in result)) throw new TypeError('Return { body }.');
        const { body, contentType } = result;
        if (contentType === undefined) return this.encoded(view.status, body);
        if (typeof contentType !== 'string' || !HEADER_VALUE.test(contentType)) {
          throw new TypeError('Return a contentType that is a media type, such as "text/html".');
        }
        return { ...this.encoded(view.status, body), contentType };
      },
      () => ({ status: view.status, payload: this.lastResort(shown) }),
    );
  }

  private lastResort(view: ErrorView): string {
    const { status, errorId } = view;
    try {
      return this.setting.serialize(status, nestFormat(view).body);
    } catch {
      // The app's own serializer is what fails, as it did for the format.
      return JSON.stringify({ ...plainBody(status), errorId });
    }
  }

  private withSerializableBody(view: ErrorView): ErrorView {
    try {
      if (view.exception) this.setting.serialize(view.status, view.body);
      return view;
    } catch (fault) {
      this.setting.onFault("an HttpException's body", fault);
      return { ...view, body: plainBody(view.status) };
    }
  }

  private encoded(status: number, body: unknown): Answer {
    if (typeof body === 'string') return { status, payload: body, contentType: 'text/plain' };
    return { status, payload: body === undefined ? '' : this.setting.serialize(status, body) };
  }

  /** Runs a callback of the app's. If it declines, throws, rejects or hangs, `otherwise` answers. */
  private attempt(
    culprit: string,
    call: () => unknown,
    read: (result: unknown) => Answer | undefined,
    otherwise: () => MaybePromise<Answer>,
  ): MaybePromise<Answer> {
    const onFault = (fault: unknown): undefined => {
      this.setting.onFault(culprit, fault);
      return undefined;
    };
    let answer: Answer | undefined;
    try {
      const result = call();
      if (isThenable(result)) {
        const { callbackTimeout } = this.setting.policy;
        return withDeadline(result, callbackTimeout, () => tooSlow(callbackTimeout))
          .then(read)
          .catch(onFault)
          .then((late) => late ?? otherwise());
      }
      answer = read(result);
    } catch (fault) {
      onFault(fault);
    }
    return answer ?? otherwise();
  }
}

function tooSlow(timeout: number): Error {
  return new Error(`It took over ${timeout} ms. Make it faster, or raise callbackTimeout.`);
}
