import type { IncomingMessage } from 'node:http';
import { isRegExp } from 'node:util/types';
import { isThenable, type MaybePromise } from '@keel/promises';
import type { OriginCallback } from '../options/cors.options.js';
import type { PolicySettings } from '../options/policy.schema.js';
import { OriginSet } from '../origins/origin-set.js';
import { parseOrigin } from '../origins/serialized-origin.js';
import { andThen, attempt, type Refusal } from './verdict.js';

/** Gives the refusal for an origin, or undefined if it is allowed. */
export type OriginCheck = (
  origin: string,
  request: IncomingMessage,
) => MaybePromise<Refusal | undefined>;

type Outcome = { readonly answer: unknown } | { readonly error: unknown };

export function listsAnyOrigin({ origin }: PolicySettings): boolean {
  return Array.isArray(origin) && origin.includes('*');
}

export function createOriginCheck(settings: PolicySettings, policy: string): OriginCheck {
  const { origin: setting = false, allowOrigin, credentials, dangerouslyAllow } = settings;
  const option = allowOrigin ? 'allowOrigin' : 'origin';
  const refuse = (subject: string, reason: Refusal['reason'] = 'origin'): Refusal => ({
    allowed: false,
    policy,
    reason,
    subject,
    option,
  });

  const isOpen = setting === true || listsAnyOrigin(settings);
  if (!allowOrigin && !isOpen && typeof setting !== 'function') {
    const origins = new OriginSet(Array.isArray(setting) ? setting : []);
    return (origin) => (origins.has(origin) ? undefined : refuse(origin));
  }

  // From here on the request's own text is sent back, so it must be an origin first.
  const admitsOpaque = dangerouslyAllow.includes('null-origin') || (isOpen && !credentials);
  const checkForm = (origin: string): Refusal | undefined => {
    if (origin !== 'null' && origin !== 'file://') {
      return parseOrigin(origin) ? undefined : refuse(origin, 'malformed-origin');
    }
    return admitsOpaque ? undefined : refuse(origin, 'null-origin');
  };
  if (isOpen) return checkForm;

  const admitsStar = !credentials || dangerouslyAllow.includes('any-origin-with-credentials');
  const ask =
    allowOrigin ??
    ((origin: string) =>
      andThen(askCallback(setting as OriginCallback, origin), (answer) =>
        covers(answer, origin, admitsStar),
      ));
  return (origin, request) =>
    checkForm(origin) ??
    attempt<unknown, Refusal | undefined>(
      () => ask(origin, request),
      (answer) => (answer === true ? undefined : refuse(origin)),
      (error) => ({ ...refuse(origin, 'callback-failed'), error }),
    );
}

/** Stays synchronous when the callback does. Its first answer counts. */
function askCallback(callback: OriginCallback, origin: string): unknown {
  let first: Outcome | undefined;
  let settle = (outcome: Outcome): void => void (first ??= outcome);
  const returned = callback(origin, (error, answer) => settle(error ? { error } : { answer }));

  // A function with no callback parameter answers by its result, as @fastify/cors allows.
  const onResult = (answer: unknown): void => {
    if (callback.length === 1 || (callback.length === 0 && answer !== undefined))
      settle({ answer });
  };
  if (isThenable(returned)) returned.then(onResult, (error: unknown) => settle({ error }));
  else onResult(returned);
  return first ? unwrap(first) : new Promise<Outcome>((resolve) => (settle = resolve)).then(unwrap);
}

function unwrap(outcome: Outcome): unknown {
  if ('error' in outcome) throw outcome.error;
  return outcome.answer;
}

/** Whether a callback's answer, which is anything that `origin` is to enableCors, allows one. */
function covers(answer: unknown, origin: string, admitsStar: boolean): boolean {
  if (Array.isArray(answer)) return answer.some((each) => covers(each, origin, admitsStar));
  if (isRegExp(answer)) return origin.search(answer) !== -1;
  return answer === true || answer === origin || (answer === '*' && admitsStar);
}
