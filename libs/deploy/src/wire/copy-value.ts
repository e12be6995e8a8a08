import { Stream } from 'node:stream';
import { types } from 'node:util';
import { asReply, replyStatus, type SuccessEnvelope } from '@keel/api';
import { isPlain, isRecord } from '@keel/options';
import { StreamableFile } from '@nestjs/common';
import { isObservable } from 'rxjs';
import { atomOf, DEEPEST, hasToJson, setField } from './value-kinds.js';

/** Names the fields of a class's instance that may cross. */
export type FieldsOf = (instance: object) => readonly string[];

interface Rules {
  readonly fieldsOf: FieldsOf;
  readonly allowsCollections: boolean;
}

/** class-transformer, which fills a DTO, would empty a Map and make a list of a Set. */
const ARGUMENT: Rules = { fieldsOf: Object.keys, allowsCollections: false };

/**
 * A deep copy that holds only what can cross a call. An instance of a class becomes plain data.
 * @throws TypeError for anything else, so that a local call refuses what a remote one would lose.
 */
export function copyResult(value: unknown, fieldsOf: FieldsOf = Object.keys): unknown {
  return copyValue(value, { fieldsOf, allowsCollections: true }, 0);
}

/** As `copyResult`, for a field of a DTO. */
export function copyArgument(value: unknown): unknown {
  return copyValue(value, ARGUMENT, 0);
}

function copyValue(value: unknown, rules: Rules, depth: number): unknown {
  if (typeof value === 'function' || typeof value === 'symbol') throw refusal(`A ${typeof value}`);
  if (typeof value !== 'object' || value === null) return value;
  if (depth > DEEPEST) throw refusal(`A cycle, or a value over ${DEEPEST} levels deep,`);

  const copy = (item: unknown): unknown => copyValue(item, rules, depth + 1);
  if (Array.isArray(value)) return [...(value as unknown[])].map(copy);
  const atom = atomOf(value);
  if (atom) return atom.copy(value);
  if (hasToJson(value)) return copy(value.toJSON());

  const hasClass = !isPlain(value);
  if (hasClass && rules.allowsCollections) {
    if (types.isMap(value)) return new Map([...value].map(([k, item]) => [copy(k), copy(item)]));
    if (types.isSet(value)) return new Set([...value].map(copy));
  }
  if (hasClass && (!isRecord(value) || isStreamed(value)))
    throw refusal(`A ${value.constructor.name}`);
  const fields = value as Record<string, unknown>;
  const status = replyStatus(value);
  const result: Record<string, unknown> = {};
  for (const key of hasClass ? rules.fieldsOf(value) : Object.keys(value)) {
    const isReplyMark = status !== undefined && typeof fields[key] === 'function';
    if (!isReplyMark) setField(result, key, copy(fields[key]));
  }
  return status === undefined ? result : asReply(result as unknown as SuccessEnvelope, status);
}

export function isStreamed(value: object): boolean {
  return value instanceof StreamableFile || value instanceof Stream || isObservable(value);
}

function refusal(subject: string): TypeError {
  return new TypeError(`${subject} cannot cross a call between services. Pass plain data.`);
}
