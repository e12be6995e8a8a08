import { STATUS_CODES } from 'node:http';
import { InputError } from '@keel/api';
import { isRecord } from '@keel/options';
import * as nest from '@nestjs/common';
import { HttpException, InternalServerErrorException, Logger, type Type } from '@nestjs/common';
import { ApiError } from 'nest-keel/api';
import { copyResult } from './copy-value.js';
import type { ErrorRecord } from './protocol.js';
import { RemoteCallError } from './remote-call.error.js';

type ErrorClass = Type<HttpException>;

/** What every exception has, and what must never leave the process. */
const BASE_FIELDS = ['response', 'status', 'options', 'cause', 'name', 'message', 'stack'];

/** Takes an `HttpException` apart and puts it together again, for local and remote calls alike. */
export class ErrorCodec {
  private readonly logger = new Logger('DeployModule');
  private readonly byName: ReadonlyMap<string, ErrorClass>;
  private readonly byStatus: ReadonlyMap<number, ErrorClass>;
  private readonly warnedAbout = new WeakSet<object>();

  constructor(own: readonly ErrorClass[]) {
    const builtIn = Object.values(nest as Record<string, unknown>).filter(isErrorClass);
    const all = [HttpException, ...builtIn, InputError, ApiError, RemoteCallError, ...own];
    this.byName = new Map(all.map((type) => [type.name, type]));
    this.byStatus = new Map(builtIn.map((type) => [new type().getStatus(), type]));
  }

  describe(error: HttpException): ErrorRecord {
    const classes: string[] = [];
    for (
      let type: unknown = error.constructor;
      isErrorClass(type);
      type = Object.getPrototypeOf(type)
    ) {
      if (this.byName.get(type.name) === type) classes.push(type.name);
    }
    // Any client can ask for these, so only a class that was listed gives away its own fields.
    const fields = Object.entries(error).filter(([key]) =>
      this.isListed(error) ? !BASE_FIELDS.includes(key) : key === 'errorCode',
    );
    return copyResult({
      classes,
      status: error.getStatus(),
      message: error.message,
      response: error.getResponse(),
      fields: Object.fromEntries(fields),
    }) as ErrorRecord;
  }

  rebuild(record: ErrorRecord, cause?: unknown): HttpException {
    const type = record.classes.map((name) => this.byName.get(name)).find(Boolean) ?? HttpException;
    const error = construct(type, record.response, record.status, { cause });
    for (const [key, value] of Object.entries(record.fields)) {
      const isData = !BASE_FIELDS.includes(key) && !(key in type.prototype);
      if (isData) Reflect.set(error, key, value);
    }
    error.message = record.message;
    return error;
  }

  /** The exception for an error reply in plain JSON or text, as from a guard or another product. */
  ofStatus(status: number, body: unknown): HttpException {
    const response = isRecord(body)
      ? withoutEnvelope(status, body)
      : (STATUS_CODES[status] ?? 'Error');
    const type = this.byStatus.get(status) ?? HttpException;
    return construct(type, response, status);
  }

  /** What a caller gets for any failure that is not an `HttpException`. */
  internal(cause: unknown): HttpException {
    const response = { statusCode: 500, message: 'Internal server error' };
    return new InternalServerErrorException(response, { cause });
  }

  private isListed({ constructor }: HttpException): boolean {
    if (this.byName.get(constructor.name) === constructor) return true;
    if (!this.warnedAbout.has(constructor)) {
      this.warnedAbout.add(constructor);
      this.logger.warn(
        `${constructor.name} reaches callers as the class that it extends. ` +
          'To keep it, list it in the "errors" of DeployModule.forRoot().',
      );
    }
    return false;
  }
}

/** Whether a value is a subclass of `HttpException`. */
export function isErrorClass(value: unknown): value is ErrorClass {
  return typeof value === 'function' && value.prototype instanceof HttpException;
}

/** A subclass's own constructor may take anything, so only that of `HttpException` is run. */
function construct(
  type: ErrorClass,
  ...args: ConstructorParameters<typeof HttpException>
): HttpException {
  return Reflect.construct(HttpException, args, type);
}

/** The caller's own ApiModule would put a second envelope around the first. */
function withoutEnvelope(statusCode: number, body: Record<string, unknown>): object {
  return body.status === 'error' && isRecord(body.error) ? { statusCode, ...body.error } : body;
}
