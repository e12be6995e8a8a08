import { types } from 'node:util';
import { asReply, replyStatus, type ReplyStatus, type SuccessEnvelope } from '@keel/api';
import { isRecord } from '@keel/options';
import { atomOf, ATOMS, DEEPEST, setField } from './value-kinds.js';

/** What JSON cannot say is written as `{ "$keel": tag, "value": … }`. */
const TAG = '$keel';

/** Reading digits takes quadratic time. */
const BIGINT = /^-?\d{1,10000}$/;

/** JSON data for what `copyResult` or `copyArgument` gave. */
export function tag(value: unknown): unknown {
  if (value === undefined) return { [TAG]: 'undefined' };
  if (typeof value === 'bigint') return tagged('bigint', String(value));
  if (Object.is(value, -0)) return tagged('number', '-0');
  if (typeof value === 'number' && !Number.isFinite(value)) return tagged('number', String(value));
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(tag);

  const atom = atomOf(value);
  if (atom) return tagged(atom.tag, atom.write(value));
  if (!isRecord(value)) return tagCollection(value);
  const status = replyStatus(value);
  return status === undefined ? tagFields(value) : tagged('reply', [status, tagFields(value)]);
}

/**
 * The reverse of `tag`.
 * @throws for what `tag` could not have written. Any client can send this.
 */
export function untag(json: unknown, depth = 0): unknown {
  if (typeof json !== 'object' || json === null) return json;
  if (depth > 3 * DEEPEST) throw new RangeError('The value is nested too deeply.');
  if (Array.isArray(json)) return json.map((item) => untag(item, depth + 1));

  const fields = json as Record<string, unknown>;
  if (Object.hasOwn(fields, TAG)) return revive(fields[TAG], untag(fields.value, depth + 1));
  const result: Record<string, unknown> = {};
  for (const key of Object.keys(fields)) setField(result, key, untag(fields[key], depth + 1));
  return result;
}

function tagCollection(collection: object): object {
  return tagged(types.isMap(collection) ? 'Map' : 'Set', tag([...(collection as Set<unknown>)]));
}

function tagFields(fields: Record<string, unknown>): object {
  // The one function that a copy can hold is the mark of ok() and its like.
  const keys = Object.keys(fields).filter((key) => typeof fields[key] !== 'function');
  // Fastify refuses a body that has one of the last two as a key.
  if (keys.some((key) => key === TAG || key === '__proto__' || key === 'constructor')) {
    return tagged('object', tag(keys.map((key) => [key, fields[key]])));
  }
  const result: Record<string, unknown> = {};
  for (const key of keys) result[key] = tag(fields[key]);
  return result;
}

function tagged(name: string, value: unknown): object {
  return { [TAG]: name, value };
}

function revive(name: unknown, value: unknown): unknown {
  if (name === 'undefined') return undefined;
  if (typeof value === 'string') {
    if (name === 'number') return Number(value);
    if (name === 'bigint' && BIGINT.test(value)) return BigInt(value);
    const atom = ATOMS.find((each) => each.tag === name);
    if (atom) return atom.read(value);
  } else if (Array.isArray(value)) {
    if (name === 'Set') return new Set(value);
    if (name === 'Map') return new Map(value as [unknown, unknown][]);
    if (name === 'object') return Object.fromEntries(value as [string, unknown][]);
    if (name === 'reply') return asReply(value[1] as SuccessEnvelope, value[0] as ReplyStatus);
  }
  throw new TypeError('The value has a tag that is unknown, or that does not fit it.');
}
