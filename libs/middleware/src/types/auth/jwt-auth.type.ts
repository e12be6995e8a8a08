import { ConfigError, isRecord, IssueCollector, loadPeer, readOptions } from '@keel/options';
import { Logger, UnauthorizedException } from '@nestjs/common';
import { withTraits } from '../../chain/traits.js';
import type { MiddlewareContext } from '../../middleware.interface.js';
import type { TypeEntry } from '../../registry/catalog.js';
import { JwtAuthSchema, readVerification, type Verification } from './jwt-auth.schema.js';

const BEARER = /^Bearer +(\S+)$/i;

/** RFC 7518 §3.2: an HMAC key is at least as long as the hash. */
const SHORTEST_SAFE_SECRET = 32;

type Verify = (token: string) => unknown;

export const jwtAuthType: TypeEntry = {
  create(config) {
    const issues = new IssueCollector();
    const options = readOptions(JwtAuthSchema, config, issues);
    const verification = readVerification(options, issues);
    if (!verification || issues.issues.length > 0) throw new ConfigError('jwt_auth', issues.issues);
    if ((verification.key.symmetricKeySize ?? Infinity) < SHORTEST_SAFE_SECRET) {
      new Logger('Middleware').warn(
        `The secret of jwt_auth is under ${SHORTEST_SAFE_SECRET} bytes, so it could be guessed ` +
          'from one token. Make one with: openssl rand -base64 32',
      );
    }

    let loading: Promise<Verify> | undefined;
    const start = (): Promise<Verify> => (loading ??= loadVerifier(verification, options));
    return withTraits({ start }, async (context, next) => {
      // The route's declared path, and not the URL, which the client can spell in many ways.
      const path = context.route?.path;
      if (path === undefined || !options.skipPaths(path)) {
        context.request.user = authenticate(context, await start());
      }
      return next();
    });
  },
};

async function loadVerifier(
  { key, algorithms }: Verification,
  { issuer, audience, clockTolerance }: JwtAuthSchema,
): Promise<Verify> {
  const { JwtService } = await loadPeer('@nestjs/jwt', 'jwt_auth', () => import('@nestjs/jwt'));
  const service = new JwtService({
    // A key object, since text would be parsed again for each token.
    secret: key,
    verifyOptions: { algorithms, issuer, audience, clockTolerance: clockTolerance / 1000 },
  });
  return (token) => service.verify<object>(token);
}

function authenticate({ request, response }: MiddlewareContext, verify: Verify): object {
  const token = BEARER.exec(request.headers.authorization ?? '')?.[1];
  if (token === undefined) {
    // RFC 6750 §3.1: no error code for a request with no credentials.
    response.setHeader('WWW-Authenticate', 'Bearer');
    throw new UnauthorizedException('This route needs a bearer token.');
  }
  try {
    const claims = verify(token);
    if (!isRecord(claims)) throw new TypeError('The payload is not a set of claims.');
    return claims;
  } catch (cause) {
    response.setHeader('WWW-Authenticate', 'Bearer error="invalid_token"');
    const isExpired = (cause as Error).name === 'TokenExpiredError';
    const message = isExpired ? 'The token has expired.' : 'The token is not valid.';
    throw new UnauthorizedException(message, { cause, description: 'Unauthorized' });
  }
}
