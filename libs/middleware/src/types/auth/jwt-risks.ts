import type { MiddlewareConfig } from '../../middleware.interface.js';
import type { MiddlewareRisk } from '../../registry/middleware-risks.js';
import type { JwtAuthSchema } from './jwt-auth.schema.js';
import { isShortRsa, type Verification } from './jwt-keys.js';

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

/** Only a token can show this one, so it is told when the first such token comes. */
export const NO_EXPIRY: MiddlewareRisk = {
  code: 'token-without-expiry',
  path: 'requiredClaims',
  message: 'A token with no "exp" was accepted, and stays valid for good.',
  hint: 'Give tokens an expiry, and set required_claims: [exp].',
};

/** What is risky in the options of `jwt_auth`. */
export function risksOf(
  config: MiddlewareConfig,
  options: JwtAuthSchema,
  verification: Verification,
): MiddlewareRisk[] {
  return [...claimRisks(config, options), ...keyRisks(verification)];
}

function claimRisks(config: MiddlewareConfig, options: JwtAuthSchema): MiddlewareRisk[] {
  const unset = ['audience', 'issuer', 'requiredClaims'].filter(
    (option) => option in config && config[option] === undefined,
  );
  const risks = unset.map((path): MiddlewareRisk => ({
    code: 'unchecked-claim',
    path,
    message: `${path} is written but has no value, so tokens are not checked for it.`,
    hint: 'Set the variable that it comes from, or take the option out.',
  }));
  if (options.jwksUri === undefined || 'audience' in config) return risks;
  const message = 'With no audience, a token that the provider made for another app is accepted.';
  const hint = 'Set audience to the name that the provider knows this API by.';
  return [...risks, { code: 'unchecked-claim', path: 'audience', message, hint }];
}

function keyRisks({ key, algorithms }: Verification): MiddlewareRisk[] {
  if (key instanceof URL) {
    if (key.protocol === 'https:' || LOOPBACK.test(key.hostname)) return [];
    const message = 'Whoever can change this traffic can add a key and sign any token.';
    return [{ code: 'jwks-over-http', path: 'jwksUri', message, hint: 'Use https.' }];
  }
  if (key.symmetricKeySize !== undefined) {
    // RFC 7518 §3.2: an HMAC key is at least as long as the hash.
    const least = Math.max(...algorithms.map((name) => Number(name.slice(2)) / 8));
    if (key.symmetricKeySize >= least) return [];
    const message = `The secret of jwt_auth is under ${least} bytes, so it could be guessed from one token.`;
    const hint = `Make one with "openssl rand -base64 ${least}".`;
    return [{ code: 'weak-key', path: 'secret', message, hint }];
  }
  if (!isShortRsa(key)) return [];
  const message = 'An RSA key of under 2048 bits could be factored.';
  return [{ code: 'weak-key', path: 'publicKey', message, hint: 'Make a longer one.' }];
}
