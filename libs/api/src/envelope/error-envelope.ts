import { STATUS_CODES } from 'node:http';
import { isRecord } from '@keel/options';
import { groupedMessages, isMessageList, type ErrorView } from '@keel/platform';
import type { FieldError } from '../input/input.error.js';

/** The body of an error reply. */
export interface ErrorEnvelope {
  /** Tells this envelope from that of a success. */
  readonly status: 'error';
  /** What went wrong. */
  readonly error: {
    /** Stable, such as `NOT_FOUND` or `VALIDATION_ERROR`. */
    readonly code: string;
    readonly message: string;
    readonly details?: unknown;
    readonly fields?: readonly FieldError[];
    /** The id in the log, where RecoveryModule gave one. */
    readonly errorId?: string;
    /** The real message, stack and causes, with RecoveryModule's `exposeStack`. */
    readonly debug?: unknown;
  };
}

type Described = Pick<ErrorEnvelope['error'], 'code' | 'message' | 'details' | 'fields'>;

/** Codes that are not the status's own name, or whose name Node may change. */
const CODES: Readonly<Record<number, string>> = {
  413: 'BODY_TOO_LARGE',
  422: 'UNPROCESSABLE_ENTITY',
  500: 'INTERNAL_ERROR',
};

/** The keys of a Nest error body that the envelope has its own place for. */
const STANDARD_KEYS: ReadonlySet<string> = new Set(['statusCode', 'errorId', 'stack', 'causes']);
const TEXT_KEYS: ReadonlySet<string> = new Set(['error', 'code', 'errorCode', 'message']);

/**
 * How class-validator's messages, and those of nest-keel/custom-types, name their field. A capital
 * starts somebody's own sentence, as in "You must agree", and not the name of a property.
 */
const FIELD_IN_MESSAGE = new RegExp(
  String.raw`^(?<path>(?:[\w$-]+\.)*)(?:(?:minimal|maximal) allowed date for )?(?:each value in )?` +
    String.raw`(?:nested property |property |All )?(?<name>[a-z_$][\w$-]*)` +
    String.raw`(?::|'s | (?:must|should|is|has to) )`,
);

/** Writes an error as `{ status: 'error', error }`. It also suits RecoveryModule's `format`. */
export function envelopeErrorFormat(view: ErrorView): { body: ErrorEnvelope } {
  const { errorId, exposed } = view;
  const error = {
    ...describe(view.status, view.body),
    ...(errorId === undefined ? {} : { errorId }),
    ...(exposed === undefined ? {} : { debug: exposed }),
  };
  return { body: { status: 'error', error } };
}

function describe(status: number, body: object): Described {
  const reason = STATUS_CODES[status] ?? 'Error';
  const statusCode = CODES[status] ?? reason.toUpperCase().replace(/\W+/g, '_');
  if (!isRecord(body)) return { code: statusCode, message: reason, details: body };
  const code = [body.code, body.errorCode].find(isText);
  const invalid = status === 400 || status === 422 ? validationProblems(body) : undefined;
  if (invalid) {
    const message = isText(body.message) ? body.message : 'Validation failed';
    return { code: code ?? 'VALIDATION_ERROR', message, ...invalid };
  }
  const details = body.details ?? ownKeys(body);
  return {
    code: code ?? statusCode,
    message: [body.message, body.error].find(isText) ?? reason,
    ...(details === undefined ? {} : { details }),
  };
}

/** Reads the body of `@Input()`'s 400, and both the listed and the grouped one of ValidationPipe. */
function validationProblems({
  fields,
  message,
}: Record<string, unknown>): Pick<Described, 'fields' | 'details'> | undefined {
  if (Array.isArray(fields) && fields.every(isRecord)) return { fields: fields as never };
  const grouped = groupedMessages(message);
  if (grouped) return { fields: grouped.map((each) => invalidField(each.field, each.message)) };
  if (!isMessageList(message)) return undefined;
  const named = message.flatMap((each) => {
    const { path = '', name } = FIELD_IN_MESSAGE.exec(each)?.groups ?? {};
    return name === undefined ? [] : [invalidField(path + name, each)];
  });
  // A custom message need not name its field, and must not get lost.
  return named.length === message.length ? { fields: named } : { fields: named, details: message };
}

function invalidField(field: string, message: string): FieldError {
  return { field, code: 'INVALID', message };
}

/** Whatever else the thrower put in the body. */
function ownKeys(body: Record<string, unknown>): object | undefined {
  const entries = Object.entries(body).filter(
    ([key, value]) => !STANDARD_KEYS.has(key) && !(TEXT_KEYS.has(key) && isText(value)),
  );
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

function isText(value: unknown): value is string {
  return typeof value === 'string';
}
