import { isRecord } from '@keel/options';
import {
  groupedMessages,
  isMessageList,
  type ErrorView,
  type FormattedError,
} from '@keel/platform';
import { statusText } from '../failure/diagnosis.js';

interface FieldError {
  readonly field?: string;
  readonly message: string;
}

// ValidationPipe's list has only sentences, so the field is read from class-validator's wording.
const STOCK_MESSAGE =
  /^(?:(\S*\.)?(?:each value in|property|nested property|each value in nested property) )?(\S+?)(?:'s byte length)? (?:must|should|has to|contains) /;

/** RFC 9457 problem details. What else an exception's body holds becomes extension members. */
export function problemFormat(view: ErrorView): FormattedError {
  const { status, path, errorId, exposed } = view;
  const { statusCode, error, message, ...members } = membersOf(view.body);
  const errors = status < 500 ? fieldErrorsOf(message) : undefined;
  const detail = exposed?.message ?? (errors ? 'The request is not valid.' : message);
  return {
    contentType: 'application/problem+json',
    body: {
      type: 'about:blank',
      title: statusText(status),
      instance: path,
      ...(typeof detail === 'string' ? { detail } : { message }),
      // In Nest's stock bodies, `error` only repeats the status.
      ...(String(error).toLowerCase() !== statusText(status).toLowerCase() && { error }),
      ...members,
      status,
      ...(errors && { errors }),
      ...(errorId !== undefined && { errorId }),
      ...(exposed && { stack: exposed.stack, causes: exposed.causes }),
    },
  };
}

/** The members that JSON would show: a class may hide some of its own with `toJSON`. */
function membersOf(body: object): Record<string, unknown> {
  const { toJSON } = body as { toJSON?: unknown };
  const shown: unknown = typeof toJSON === 'function' ? toJSON.call(body) : body;
  return isRecord(shown) ? shown : { message: shown };
}

/** Reads both of ValidationPipe's formats: a list of messages, or messages grouped by field. */
function fieldErrorsOf(message: unknown): FieldError[] | undefined {
  return isMessageList(message) ? message.map(fieldErrorOf) : groupedMessages(message);
}

function fieldErrorOf(message: string): FieldError {
  const [, parent = '', name] = STOCK_MESSAGE.exec(message) ?? [];
  return name === undefined ? { message } : { field: parent + name, message };
}
