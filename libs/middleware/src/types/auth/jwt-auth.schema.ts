import { createPublicKey, createSecretKey, type KeyObject } from 'node:crypto';
import {
  ChoiceOption,
  DurationOption,
  Option,
  StringOption,
  type IssueCollector,
} from '@keel/options';
import { matchesNothing, PathsOption, type PathMatcher } from '../paths.option.js';
import { NamesOption } from './names.option.js';

/** The algorithms that each kind of key can verify. The first is the default. */
const ALGORITHMS = {
  secret: ['HS256', 'HS384', 'HS512'],
  rsa: ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'],
  'rsa-pss': ['PS256', 'PS384', 'PS512'],
  prime256v1: ['ES256'],
  secp384r1: ['ES384'],
  secp521r1: ['ES512'],
} as const;

export type Algorithm = (typeof ALGORITHMS)[keyof typeof ALGORITHMS][number];

type Names = [string, ...string[]];

export class JwtAuthSchema {
  @Option({ secret: true }) @StringOption() secret?: string;
  @Option({ secret: true }) @StringOption() publicKey?: string;
  @NamesOption(ChoiceOption([...new Set(Object.values(ALGORITHMS).flat())]))
  algorithms?: Algorithm[];
  @NamesOption() issuer?: Names;
  @NamesOption() audience?: Names;
  @DurationOption() clockTolerance: number = 0;
  @PathsOption() skipPaths: PathMatcher = matchesNothing;
}

/** A key, and the only algorithms that a token may name. */
export interface Verification {
  readonly key: KeyObject;
  readonly algorithms: Algorithm[];
}

/** Returns undefined, and reports why, if the options give no usable key. */
export function readVerification(
  options: JwtAuthSchema,
  issues: IssueCollector,
): Verification | undefined {
  const key = readKey(options, issues);
  if (!key) return undefined;
  const kind = key.asymmetricKeyDetails?.namedCurve ?? key.asymmetricKeyType ?? 'secret';
  const possible = (ALGORITHMS as Record<string, readonly Algorithm[] | undefined>)[kind];
  if (!possible) {
    const message = `A key of the kind ${kind} is not supported.`;
    issues
      .at('publicKey')
      .add({ code: 'invalid', message, hint: 'Use RSA, P-256, P-384 or P-521.' });
    return undefined;
  }
  const algorithms = options.algorithms ?? possible.slice(0, 1);
  for (const value of algorithms.filter((each) => !possible.includes(each))) {
    const hint = `Use one of: ${possible.join(', ')}.`;
    issues.at('algorithms').add({ code: 'invalid', value, message: 'does not fit the key.', hint });
  }
  return { key, algorithms };
}

function readKey(
  { secret, publicKey }: JwtAuthSchema,
  issues: IssueCollector,
): KeyObject | undefined {
  const refuse = (option: string, code: string, message: string, hint: string): void => {
    const isReported = issues.issues.some(({ path }) => path === 'secret' || path === 'publicKey');
    if (!isReported) issues.at(option).add({ code, message, hint });
  };
  if (secret !== undefined && publicKey !== undefined) {
    refuse('secret', 'conflict', 'There is a public_key too.', 'Keep one of them.');
  } else if (secret?.includes('-----BEGIN')) {
    // As a shared secret, a public key would let anyone who knows it sign tokens.
    refuse('secret', 'invalid', 'This is a PEM key.', 'Give it as public_key.');
  } else if (secret !== undefined) {
    return createSecretKey(Buffer.from(secret));
  } else if (publicKey === undefined) {
    refuse(
      'secret',
      'missing',
      'There is no key to check tokens with.',
      'Set secret or public_key.',
    );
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
