import { createPublicKey, createSecretKey, type KeyObject } from 'node:crypto';
import type { IssueCollector } from '@keel/options';
import { ALGORITHMS, type JwtAuthSchema } from './jwt-auth.schema.js';

const KEY_OPTIONS = ['secret', 'publicKey', 'jwksUri'] as const;

/** A published key is no secret, so a token may never name an HMAC. */
const PUBLIC_ALGORITHMS = [
  ...new Set(Object.entries(ALGORITHMS).flatMap(([kind, all]) => (kind === 'secret' ? [] : all))),
];

/** A key or the URL of a key set, and the only algorithms that a token may name. */
export interface Verification {
  readonly key: KeyObject | URL;
  readonly algorithms: string[];
}

/** Returns undefined, and reports why, if the options give no usable key. */
export function readVerification(
  options: JwtAuthSchema,
  issues: IssueCollector,
): Verification | undefined {
  const key = readKey(options, issues);
  if (!key) return undefined;
  const possible = key instanceof URL ? PUBLIC_ALGORITHMS : algorithmsFor(key, issues);
  if (!possible) return undefined;
  const algorithms = options.algorithms ?? possible.slice(0, key instanceof URL ? undefined : 1);
  for (const value of algorithms.filter((each) => !possible.includes(each))) {
    const hint = `Use one of: ${possible.join(', ')}.`;
    issues.at('algorithms').add({ code: 'invalid', value, message: 'does not fit the key.', hint });
  }
  return { key, algorithms };
}

/** RFC 7518 §3.3 asks for 2048 bits or more. */
export function isShortRsa(key: KeyObject): boolean {
  return (key.asymmetricKeyDetails?.modulusLength ?? Infinity) < 2048;
}

function algorithmsFor(key: KeyObject, issues: IssueCollector): readonly string[] | undefined {
  const kind = key.asymmetricKeyDetails?.namedCurve ?? key.asymmetricKeyType ?? 'secret';
  if (!ALGORITHMS[kind]) {
    const message = `A key of the kind ${kind} is not supported.`;
    const hint = 'Use RSA, P-256, P-384, P-521, Ed25519 or Ed448.';
    issues.at('publicKey').add({ code: 'invalid', message, hint });
  }
  return ALGORITHMS[kind];
}

function readKey(options: JwtAuthSchema, issues: IssueCollector): KeyObject | URL | undefined {
  const refuse = (option: string, code: string, message: string, hint: string): void => {
    const isReported = issues.issues.some(({ path }) => KEY_OPTIONS.some((each) => each === path));
    if (!isReported) issues.at(option).add({ code, message, hint });
  };
  const { secret, publicKey, jwksUri } = options;
  const [first = 'secret', second] = KEY_OPTIONS.filter((each) => options[each] !== undefined);
  if (second !== undefined) {
    const other = second === 'publicKey' ? 'public_key' : 'jwks_uri';
    refuse(first, 'conflict', `There is a ${other} too.`, 'Keep one of them.');
  } else if (jwksUri !== undefined) {
    return new URL(jwksUri);
  } else if (secret?.includes('-----BEGIN')) {
    // As a shared secret, a public key would let anyone who knows it sign tokens.
    refuse('secret', 'invalid', 'This is a PEM key.', 'Give it as public_key.');
  } else if (secret !== undefined) {
    return createSecretKey(Buffer.from(secret));
  } else if (publicKey === undefined) {
    const hint = 'Set secret, public_key or jwks_uri.';
    refuse('secret', 'missing', 'There is no key to check tokens with.', hint);
  } else {
    try {
      // An environment variable often holds the line breaks as "\n".
      return createPublicKey(publicKey.replaceAll('\\n', '\n'));
    } catch {
      refuse('publicKey', 'invalid', 'This is not a PEM key.', 'Give its text, not a file name.');
    }
  }
  return undefined;
}
