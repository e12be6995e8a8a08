import type { ServerResponse } from 'node:http';
import type { ErrorFormatter, ErrorView, ExposedError, Reply } from '@keel/platform';
import { isThenable } from '@keel/promises';
import { diagnose, statusText, UNEXPECTED, type Diagnosis } from '../failure/diagnosis.js';
import { propertyOf } from '../failure/error-summary.js';
import { Incident } from '../failure/incident.js';
import type { FailureLog } from '../log/failure-log.js';
import type { FailureSink } from '../log/failure-sink.js';
import type { Policy } from '../recovery.schema.js';
import { AnswerComposer, type Answer } from './answer.js';
import { cut, deliver } from './delivery.js';
import { nestFormat } from './nest.format.js';
import { problemFormat } from './problem.format.js';
import { originOf } from './request-origin.js';

const FORMATS = { nest: nestFormat, problem: problemFormat };

/** Takes an HTTP request from an error to its reply and its record. */
export class HttpRecovery {
  /** Replies that we have taken over while their handler may still be running. */
  private readonly taken = new WeakSet<ServerResponse>();

  constructor(
    private readonly sink: FailureSink,
    private readonly log: FailureLog,
    private readonly defaultFormat: () => ErrorFormatter | undefined,
  ) {}

  /** For an error that a filter would get. */
  recover(error: unknown, reply: Reply, policy: Policy): void {
    if (this.isEcho(error, reply)) return;
    this.settle(error, this.diagnose(error, policy), reply, policy, 'http');
  }

  /** For an error in work that the request began and did not wait for. It is always our fault. */
  recoverDetached(error: unknown, reply: Reply, policy: Policy): void {
    if (!reply.response.headersSent) this.taken.add(reply.response);
    this.settle(error, UNEXPECTED, reply, policy, 'detached');
  }

  /** Records an error in an event stream, and returns the text of the stream's last event. */
  recoverEventStream(error: unknown, reply: Reply, policy: Policy): string {
    const { status, body } = this.diagnose(error, policy);
    const incident = new Incident(error, status, originOf(reply, 'http'));
    this.sink.record(incident, policy, 'failed in its event stream');
    if (status >= 500) return JSON.stringify({ ...UNEXPECTED.body, errorId: incident.errorId });
    const message = propertyOf(body, 'message');
    return typeof message === 'string' ? message : statusText(status);
  }

  /** Whether an error only says that the handler tried to answer after we had. */
  isEcho(error: unknown, { response }: Reply): boolean {
    return this.taken.has(response) && propertyOf(error, 'code') === 'ERR_HTTP_HEADERS_SENT';
  }

  private diagnose(error: unknown, { mappers }: Policy): Diagnosis {
    return diagnose(error, mappers, (fault) => this.log.fault('a mapper', fault));
  }

  private settle(
    error: unknown,
    diagnosis: Diagnosis,
    reply: Reply,
    policy: Policy,
    source: string,
  ): void {
    const { response } = reply;
    const { status, body, exception } = diagnosis;
    const origin = originOf(reply, source);
    const isLate = response.headersSent;
    const incident = isLate || status >= 500 ? new Incident(error, status, origin) : undefined;
    if (incident) this.sink.record(incident, policy, outcomeOf(response, status, source));
    if (isLate) {
      cut(response);
      return;
    }
    const { path, requestId } = origin;
    const exposed = policy.exposeStack && !exception && incident ? expose(incident) : undefined;
    const view = { status, body, exception, errorId: incident?.errorId, path, requestId, exposed };
    this.answer(view, diagnosis, incident, reply, policy);
  }

  private answer(
    view: ErrorView,
    { keepsHeaders }: Diagnosis,
    incident: Incident | undefined,
    reply: Reply,
    policy: Policy,
  ): void {
    const send = (answer: Answer): void => {
      deliver(reply, answer, { keepsHeaders, errorId: view.errorId });
    };
    const giveUp = (fault: unknown): void => {
      this.log.fault('the error reply', fault);
      cut(reply.response);
    };
    const { format = this.defaultFormat() ?? 'nest' } = policy;
    const composer = new AnswerComposer({
      policy,
      format: typeof format === 'string' ? FORMATS[format] : format,
      serialize: (status, body) => reply.serialize(status, body),
      onFault: (culprit, fault) => this.log.fault(culprit, fault),
    });
    try {
      const answer = composer.compose(view, () => incident?.failure);
      if (isThenable(answer)) answer.then(send).catch(giveUp);
      else send(answer);
    } catch (fault) {
      giveUp(fault);
    }
  }
}

function outcomeOf(response: ServerResponse, status: number, source: string): string {
  const verb = source === 'detached' ? 'failed in detached work' : 'failed';
  if (response.writableEnded) return `${verb} after its reply`;
  return response.headersSent ? `${verb} partway through its reply` : `${verb} with ${status}`;
}

function expose({ summary, stack }: Incident): ExposedError {
  const causes = summary.causes.map(({ name, message }) => ({ name, message }));
  return { message: summary.message, stack, causes };
}
