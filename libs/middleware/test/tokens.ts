import { createHmac, generateKeyPairSync, sign } from 'node:crypto';
import { Controller, Get, Req, UnauthorizedException } from '@nestjs/common';
import { NamedMiddlewareModule, UseMiddleware } from 'nest-keel/middleware';

export const secret = 's'.repeat(32);
export const soon = () => Math.floor(Date.now() / 1000) + 60;

const part = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');

/** Signs by hand, so that a token can be what no library would make. */
export function token(claims = {}, header: any = {}, key: any = secret) {
  const text = `${part({ alg: 'HS256', ...header })}.${part({ sub: 'ann', exp: soon(), ...claims })}`;
  const signature =
    typeof key === 'string'
      ? createHmac('sha256', key).update(text).digest()
      : sign(header.alg === 'RS256' ? 'sha256' : null, Buffer.from(text), key);
  return `${text}.${signature.toString('base64url')}`;
}

export const bearer = (...parts: Parameters<typeof token>) => ({
  authorization: `Bearer ${token(...parts)}`,
});

export function edwardsKey(kid?) {
  const { publicKey, privateKey } = generateKeyPairSync('ed25519');
  return {
    pem: publicKey.export({ type: 'spki', format: 'pem' }),
    jwk: { ...publicKey.export({ format: 'jwk' }), kid },
    bearer: (claims = {}) => bearer({ aud: 'shop', ...claims }, { alg: 'EdDSA', kid }, privateKey),
  };
}

@Controller()
@UseMiddleware('auth')
class Guarded {
  @Get('me') me(@Req() request) {
    return request.user;
  }
  @Get('revoked') revoked() {
    throw new UnauthorizedException();
  }
}

/** An app whose routes are behind one middleware. */
export const behind = (type, config, options = {}) => ({
  imports: [NamedMiddlewareModule.forRoot({ definitions: { auth: { type, config } }, ...options })],
  controllers: [Guarded],
});
