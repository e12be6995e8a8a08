import { ChoiceOption, DurationOption, explained, Option, StringOption } from '@keel/options';
import { ValidateBy } from 'class-validator';
import { matchesNothing, PathsOption, type PathMatcher } from '../paths.option.js';
import { NamesOption } from './names.option.js';

/** The algorithms that each kind of key can verify. The first is the default. */
export const ALGORITHMS: Readonly<Record<string, readonly string[]>> = {
  secret: ['HS256', 'HS384', 'HS512'],
  rsa: ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'],
  'rsa-pss': ['PS256', 'PS384', 'PS512'],
  prime256v1: ['ES256'],
  secp384r1: ['ES384'],
  secp521r1: ['ES512'],
  ed25519: ['EdDSA', 'Ed25519'],
  ed448: ['EdDSA'],
};

type Names = [string, ...string[]];

export class JwtAuthSchema {
  @Option({ secret: true }) @StringOption() secret?: string;
  @Option({ secret: true }) @StringOption() publicKey?: string;

  @Option()
  @ValidateBy(
    { name: 'isWebUrl', validator: { validate: isWebUrl } },
    explained('is not a URL of keys.', { hint: 'Use the form "https://id.example.com/keys".' }),
  )
  jwksUri?: string;

  @DurationOption({ min: 1 }) jwksMaxAge: number = 600_000;
  @DurationOption({ min: 1 }) jwksCooldown: number = 30_000;
  @DurationOption({ min: 1 }) jwksTimeout: number = 5_000;

  @NamesOption(ChoiceOption([...new Set(Object.values(ALGORITHMS).flat())]))
  algorithms?: string[];
  @NamesOption() issuer?: Names;
  @NamesOption() audience?: Names;
  @NamesOption() requiredClaims: string[] = [];
  @DurationOption() clockTolerance: number = 0;
  @StringOption() cookie?: string;
  @PathsOption() skipPaths: PathMatcher = matchesNothing;
}

function isWebUrl(value: unknown): boolean {
  if (typeof value !== 'string' || !URL.canParse(value)) return false;
  const { protocol, username, password } = new URL(value);
  return /^https?:$/.test(protocol) && username + password === '';
}
