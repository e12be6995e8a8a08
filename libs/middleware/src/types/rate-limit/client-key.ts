import { createHash } from 'node:crypto';
import type { MiddlewareContext } from '../../middleware.interface.js';
import { asText, userField } from '../auth/user-field.js';
import { networkOf } from './client-network.js';

export const KEY_SYNTAX = /^(ip|global|user|user\..+|header:[\w-]+)$/;

const LONGEST_KEY = 64;

/** Names the client that a request counts against. With no answer, its address does. */
export type KeyFunction = (context: MiddlewareContext) => unknown;

/** The counter that a request belongs to, by the `key` option. */
export function clientKey(
  key: string | KeyFunction,
): (context: MiddlewareContext) => Promise<string> {
  const nameOf = typeof key === 'string' ? keyFunction(key) : key;
  return async (context) => {
    const name = await nameFrom(nameOf, context);
    // Each kind has its prefix, so that no header can spend the allowance of an address.
    if (name !== undefined) return `key:${digest(name)}`;
    const network = networkOf(context.ip ?? '');
    return `ip:${network.length > LONGEST_KEY ? digest(network) : network}`;
  };
}

/** Short whatever the text, and keeps API keys and secrets out of Redis. */
export function digest(text: string): string {
  return createHash('sha256').update(text).digest('base64url').slice(0, 22);
}

async function nameFrom(
  nameOf: KeyFunction,
  context: MiddlewareContext,
): Promise<string | undefined> {
  try {
    return asText(await nameOf(context));
  } catch (error) {
    // A request that matches no route has none of the user, query or body that a key may read.
    if (context.route) throw error;
    return undefined;
  }
}

function keyFunction(key: string): KeyFunction {
  if (key === 'ip') return () => undefined;
  if (key === 'global') return () => key;
  if (key.startsWith('header:')) {
    const header = key.slice('header:'.length).toLowerCase();
    return ({ request }) => request.headers[header];
  }
  const fields = (key === 'user' ? ['sub', 'id'] : [key.slice('user.'.length)]).map(userField);
  return ({ request }) => fields.map((read) => asText(read(request.user))).find(Boolean);
}
