import type { KeyObject } from 'node:crypto';
import { isRecord, loadPeer } from '@keel/options';
import type { JWTVerifyGetKey, JWTVerifyOptions, KeyLike } from 'jose';
import type { JwtAuthSchema } from './jwt-auth.schema.js';
import { isShortRsa, type Verification } from './jwt-keys.js';
import { KeySet } from './key-set.js';

export type Claims = Record<string, unknown>;

/** Gives the claims of a token, or throws. */
export type Verify = (token: string) => Claims | Promise<Claims>;

type Rules = Omit<JWTVerifyOptions, 'clockTolerance'> & { readonly clockTolerance: number };

export async function loadVerifier(
  { key, algorithms }: Verification,
  options: JwtAuthSchema,
): Promise<Verify> {
  const { issuer, audience, requiredClaims } = options;
  const clockTolerance = options.clockTolerance / 1000;
  const rules = { algorithms, issuer, audience, requiredClaims, clockTolerance };
  if (!(key instanceof URL) && isShortRsa(key)) return await shortRsaVerifier(key, rules);

  const { createLocalJWKSet, errors, jwtVerify, UnsecuredJWT } = await import('jose');
  const verifyWith = async (token: string, each: KeyLike | JWTVerifyGetKey): Promise<Claims> => {
    try {
      return (await jwtVerify(token, each as KeyLike, rules)).payload;
    } catch (error) {
      if (!(error instanceof errors.JWTClaimValidationFailed) || error.claim !== 'iat') throw error;
      if (error.reason !== 'invalid') throw error;
      // Some issuers write "iat" as text, and nothing depends on it. The signature has held by now.
      UnsecuredJWT.decode(new UnsecuredJWT({ ...error.payload, iat: 0 }).encode(), rules);
      return error.payload;
    }
  };
  if (!(key instanceof URL)) return (token) => verifyWith(token, key);

  const keys = new KeySet(key, options, createLocalJWKSet);
  await keys.refresh();
  return async (token) => {
    try {
      return await verifyWith(token, keys.find);
    } catch (error) {
      // A token with no "kid" fits every key of its kind, and there are two during a rotation.
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
      for await (const each of error) {
        const claims = await verifyWith(token, each).catch((failure: unknown) => {
          if (!(failure instanceof errors.JWSSignatureVerificationFailed)) throw failure;
        });
        if (claims) return claims;
      }
      throw error;
    }
  };
}

export function isExpiry(error: unknown): boolean {
  const { code, name } = Object(error) as NodeJS.ErrnoException;
  return code === 'ERR_JWT_EXPIRED' || name === 'TokenExpiredError';
}

/** jose refuses such a key, but an app that has one must keep working. */
async function shortRsaVerifier(key: KeyObject, rules: Rules): Promise<Verify> {
  const feature = 'jwt_auth with an RSA key of under 2048 bits';
  const { JwtService } = await loadPeer('@nestjs/jwt', feature, () => import('@nestjs/jwt'));
  const service = new JwtService({ secret: key, verifyOptions: rules as object });
  return (token) => {
    const { header, payload } = service.verify<{ header: object; payload: unknown }>(token, {
      complete: true,
    });
    // RFC 7515 §4.1.11: a token is invalid if it names an extension that is not understood.
    if ('crit' in header) throw new TypeError('The token has a critical header.');
    if (!isRecord(payload)) throw new TypeError('The payload is not a set of claims.');
    const missing = rules.requiredClaims?.find((claim) => !Object.hasOwn(payload, claim));
    if (missing !== undefined) throw new TypeError(`The token has no "${missing}".`);
    return payload;
  };
}
