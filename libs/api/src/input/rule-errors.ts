import type { ValidationError } from 'class-validator';
import type { FieldError } from './input.error.js';

/**
 * Flattens one of class-validator's errors.
 * @param field The client's name for the value. It is empty for the whole body.
 */
export function ruleErrors(error: ValidationError, field: string): FieldError[] {
  const nested = (error.children ?? []).flatMap((child) => {
    if (child.constraints?.unknownValue !== undefined) throw untypedObject(error.property);
    return ruleErrors(child, field ? `${field}.${child.property}` : child.property);
  });
  return [...ownErrors(error, field || 'body'), ...nested];
}

function ownErrors(error: ValidationError, field: string): FieldError[] {
  const broken = Object.entries(error.constraints ?? {});
  if (broken.length > 0 && (error.value === undefined || error.value === null)) {
    const message = error.constraints?.isDefined ?? `${field} is required`;
    return [{ field, code: 'REQUIRED', message }];
  }
  return broken.map(([rule, message]) => {
    const { code } = (error.contexts?.[rule] ?? {}) as { code?: unknown };
    return { field, code: typeof code === 'string' ? code : upperSnakeCase(rule), message };
  });
}

function upperSnakeCase(name: string): string {
  return name.replace(/(?<=[a-z\d])(?=[A-Z])/g, '_').toUpperCase();
}

/** The fault is the DTO's, so this is not a 400. */
function untypedObject(property: string): Error {
  return new Error(
    `"${property}" is under @ValidateNested(), but no rules apply to it. ` +
      'Add @Type(() => TheClass), and give that class its class-validator decorators.',
  );
}
