import { ConfigError, IssueCollector, readOptions } from '@keel/options';
import { addVary } from '@keel/platform';
import { HttpException } from '@nestjs/common';
import { parse as parseCookies } from 'cookie';
import { withTraits } from '../../chain/traits.js';
import type { MiddlewareContext } from '../../middleware.interface.js';
import type { TypeEntry } from '../../registry/catalog.js';
import { challengeLater, unauthorized } from './challenge.js';
import { JwtAuthSchema } from './jwt-auth.schema.js';
import { readVerification } from './jwt-keys.js';
import { NO_EXPIRY, risksOf } from './jwt-risks.js';
import { isExpiry, loadVerifier, type Claims, type Verify } from './jwt-verifier.js';

const BEARER = /^Bearer +(\S+)$/i;

export const jwtAuthType: TypeEntry = {
  aliases: {
    algorithms: ['algorithm'],
    requiredClaims: ['requiredClaim'],
    skipPaths: ['skipPath'],
  },
  create(config, { refuses }) {
    const issues = new IssueCollector();
    const options = readOptions(JwtAuthSchema, config, issues);
    const verification = readVerification(options, issues);
    if (!verification || issues.issues.length > 0) throw new ConfigError('jwt_auth', issues.issues);
    for (const risk of risksOf(config, options, verification)) refuses(risk);

    let needsExpiry: boolean | undefined;
    const load = async (): Promise<Verify> => {
      const verify = await loadVerifier(verification, options);
      return async (token) => {
        const claims = await verify(token);
        if (claims.exp !== undefined || !(needsExpiry ??= refuses(NO_EXPIRY))) return claims;
        throw new TypeError('The token has no "exp".');
      };
    };
    let loading: Promise<Verify> | undefined;
    const start = (): Promise<Verify> => (loading ??= load());
    return withTraits({ start }, async (context, next) => {
      // The route's declared path, and not the URL, which the client can spell in many ways.
      const path = context.route?.path;
      if (path === undefined || !options.skipPaths(path)) {
        context.request.user = await authenticate(context, options.cookie, await start());
      }
      challengeLater(context, 'Bearer');
      return next();
    });
  },
};

async function authenticate(
  context: MiddlewareContext,
  cookie: string | undefined,
  verify: Verify,
): Promise<Claims> {
  const token = tokenOf(context, cookie);
  // RFC 6750 §3.1: no error code for a request with no credentials.
  if (!token) throw unauthorized(context, 'Bearer', 'This route needs a bearer token.');
  try {
    return await verify(token);
  } catch (cause) {
    if (cause instanceof HttpException) throw cause;
    const message = isExpiry(cause) ? 'The token has expired.' : 'The token is not valid.';
    throw unauthorized(context, 'Bearer error="invalid_token"', message, { cause });
  }
}

function tokenOf(context: MiddlewareContext, cookie: string | undefined): string | undefined {
  const { authorization = '', cookie: cookies = '' } = context.request.headers;
  const bearer = BEARER.exec(authorization)?.[1];
  if (bearer !== undefined || cookie === undefined) return bearer;
  // A shared cache keeps away from a reply to Authorization, but not from one to a cookie.
  context.beforeHeaders(() => addVary(context.response, 'Cookie'));
  return parseCookies(cookies)[cookie]?.replace(/^"(.*)"$/, '$1');
}
