import { BadRequestException } from '@nestjs/common';

const MOST_FIELDS = 100;

/** One problem with one field of a request. */
export interface FieldError {
  /** The name that the client used. Dots lead into objects and lists: `items.0.quantity`. */
  readonly field: string;
  /** `REQUIRED`, `INVALID_TYPE`, or the broken rule, such as `IS_EMAIL`. */
  readonly code: string;
  /** What is wrong, in words. */
  readonly message: string;
}

/** The 400 for a wrong DTO. Its body is that of ValidationPipe, plus `code` and `fields`. */
export class InputError extends BadRequestException {
  constructor(problems: readonly FieldError[]) {
    const fields = problems.slice(0, MOST_FIELDS);
    const message = fields.map((field) => field.message);
    super({ statusCode: 400, error: 'Bad Request', code: 'VALIDATION_ERROR', message, fields });
  }
}

/** A value that is not of its field's type. `expected` follows "must be". */
export function wrongType(field: string, expected: string): FieldError {
  return { field, code: 'INVALID_TYPE', message: `${field} must be ${expected}` };
}
