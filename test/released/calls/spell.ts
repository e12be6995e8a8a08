import { types } from 'node:util';
import { HttpException } from '@nestjs/common';
import { DateOnly, DateTime, Decimal } from 'nest-keel/custom-types';

/** A value as text that shows its types. It shares no code with the wire format that it checks. */
export function spell(value): string {
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'string') return `'${value}'`;
  if (Object.is(value, -0)) return '-0';
  if (typeof value !== 'object' || value === null) return String(value);
  if (Array.isArray(value)) return `[${value.map(spell).join(', ')}]`;
  if (types.isDate(value)) return `Date(${value.toISOString()})`;
  if (types.isMap(value)) return `Map${spell([...value])}`;
  if (types.isSet(value)) return `Set${spell([...value])}`;
  if (Buffer.isBuffer(value)) return `Buffer(${value.toString('hex')})`;
  const custom = [DateOnly, DateTime, Decimal].find((type) => value instanceof type);
  if (custom) return `${custom.name}(${value})`;

  const { name } = Object.getPrototypeOf(value).constructor;
  const fields = value instanceof HttpException ? fieldsOfError(value) : value;
  const entries = Object.entries(fields)
    .filter(([, field]) => typeof field !== 'function')
    .map(([key, field]) => `${key}: ${spell(field)}`);
  return `${name === 'Object' ? '' : name}{${entries.sort().join(', ')}}`;
}

/** Nest's own fields differ between its versions, so only the documented ones are taken. */
function fieldsOfError(error) {
  const own = ['code', 'details', 'fields', 'until', 'service', 'method', 'reason'];
  return {
    status: error.getStatus(),
    response: error.getResponse(),
    message: error.message,
    ...Object.fromEntries(own.filter((key) => key in error).map((key) => [key, error[key]])),
  };
}
