import { generateKeyPairSync } from 'node:crypto';
import { Controller, Get, Req, Scope } from '@nestjs/common';
import { JwtService } from '@nestjs/jwt';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { describeOnAdapters, fastifyRouterOptions, rawRequest } from '@keel/testing';
import { NamedMiddlewareModule, UseMiddleware } from 'nest-keel/middleware';

const secret = 'a-secret-for-tests-of-at-least-32-bytes';
const claims = { sub: 'ann', iss: 'us', aud: 'shop' };
const sign = (payload = {}, options = {}) =>
  new JwtService().sign({ ...claims, ...payload }, { secret, ...options });
const bearer = (token) => ({ Authorization: `Bearer ${token}` });

const pem = {
  publicKeyEncoding: { type: 'spki', format: 'pem' },
  privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
} as const;
const pair = generateKeyPairSync('ec', { namedCurve: 'P-256', ...pem });
const rsa = generateKeyPairSync('rsa', { modulusLength: 2048, ...pem });

@Controller()
@UseMiddleware('auth')
class ShopController {
  @Get(['health', 'public/:page'])
  open() {
    return 'open';
  }

  @Get('me')
  me(@Req() request) {
    return request.user.sub;
  }

  @Get('admin')
  @UseMiddleware('access-control allowed_roles=admin,owner')
  admin() {
    return 'private';
  }

  @Get('nested')
  @UseMiddleware('access_control allowed_roles=admin, role_field=realm.roles')
  nested() {
    return 'private';
  }

  @Get('files/*')
  files() {
    return 'private';
  }
}

@Controller('other')
class OtherController {
  @Get('signed')
  @UseMiddleware('signed')
  signed() {
    return 'private';
  }

  @Get('rsa')
  @UseMiddleware('rsa')
  rsa() {
    return 'private';
  }

  @Get('pss')
  @UseMiddleware('rsa algorithms=PS256')
  pss() {
    return 'private';
  }

  @Get('lenient')
  @UseMiddleware('auth clock_tolerance=1h')
  lenient() {
    return 'private';
  }

  @Get('roles-only')
  @UseMiddleware('access_control allowed_roles=admin')
  rolesOnly() {
    return 'private';
  }
}

@Controller({ path: 'bound', scope: Scope.REQUEST })
class BoundController {
  constructor() {
    this.get = this.get.bind(this);
  }

  @Get()
  @UseMiddleware('auth')
  get() {
    return 'private';
  }
}

describeOnAdapters('jwt_auth and access_control', ({ name, start }) => {
  const skip_paths = ['/**/health', '/public/**', '/files/readme'];
  const definitions = {
    auth: {
      type: 'jwt_auth',
      config: { secret, issuer: 'us', audience: 'shop, admin', skip_paths },
    },
    rsa: { type: 'jwt_auth', config: { public_key: rsa.publicKey } },
    signed: { type: 'jwtAuth', config: { 'public-key': pair.publicKey.replaceAll('\n', '\\n') } },
  };
  let http, url;
  beforeAll(async () => {
    const routerOptions = {
      caseSensitive: false,
      ignoreTrailingSlash: true,
      ignoreDuplicateSlashes: true,
    };
    ({ http, url } = await start({
      imports: [NamedMiddlewareModule.forRoot({ definitions })],
      controllers: [ShopController, OtherController, BoundController],
      ...(name === 'fastify' && {
        adapter: new FastifyAdapter(fastifyRouterOptions(routerOptions)),
      }),
    }));
  });

  it('sets request.user from a good token', async () => {
    await http.get('/me').set(bearer(sign())).expect(200, 'ann');
    await http.get('/me').set('Authorization', `bearer ${sign()}`).expect(200, 'ann');
  });

  it('asks for a token', () => http.get('/me').expect(401).expect('WWW-Authenticate', 'Bearer'));

  it.each([
    ['another secret', sign({}, { secret: 'another' }), 'The token is not valid.'],
    ['another algorithm', sign({}, { algorithm: 'HS512' }), 'The token is not valid.'],
    ['no signature', sign({}, { algorithm: 'none' }), 'The token is not valid.'],
    ['another issuer', sign({ iss: 'them' }), 'The token is not valid.'],
    ['another audience', sign({ aud: 'blog' }), 'The token is not valid.'],
    ['no structure', 'a.b', 'The token is not valid.'],
    ['a past expiry', sign({ exp: 1 }), 'The token has expired.'],
  ])('refuses a token with %s', (_title, token, message) =>
    http
      .get('/me')
      .set(bearer(token))
      .expect(401, { statusCode: 401, error: 'Unauthorized', message })
      .expect('WWW-Authenticate', 'Bearer error="invalid_token"'),
  );

  it('allows as much slack as clock_tolerance says', async () => {
    await http
      .get('/other/lenient')
      .set(bearer(sign({}, { expiresIn: '-10m' })))
      .expect(200);
    await http
      .get('/other/lenient')
      .set(bearer(sign({}, { expiresIn: '-2h' })))
      .expect(401);
  });

  it('checks a public key with its own algorithm only', async () => {
    const signed = sign({}, { secret: pair.privateKey, algorithm: 'ES256' });
    await http.get('/other/signed').set(bearer(signed)).expect(200);
    await http.get('/other/signed').set(bearer(sign())).expect(401);
  });

  it.each([
    ['/other/rsa', 'RS256', 200],
    ['/other/rsa', 'PS256', 401],
    ['/other/pss', 'PS256', 200],
    ['/other/pss', 'RS256', 401],
  ])('answers %s for an RSA token with %s with %i', (path, algorithm, status) =>
    http
      .get(path)
      .set(bearer(sign({}, { secret: rsa.privateKey, algorithm })))
      .expect(status),
  );

  it.each(['/health', '/HEALTH/', '/health?x=1', '/public/terms'])(
    'skips the route of %s',
    (path) => http.get(path).expect(200, 'open'),
  );

  it.each([
    '/ADMIN',
    '/admin/',
    '/admin?/health',
    '/admin#/health',
    '/files/readme',
    '/files/../health',
    '/files/%2e%2e/public/a',
  ])('guards the handler that %s reaches', async (path) => {
    expect((await rawRequest(url, { path })).status).toBe(401);
    expect((await rawRequest(url, { path, method: 'HEAD' })).status).toBe(401);
    const allowed = await rawRequest(url, { path, headers: bearer(sign({ role: 'admin' })) });
    expect(String(allowed.body)).toBe('private');
  });

  it('lets no other spelling through', async () => {
    const paths = [
      '//admin',
      '/%61dmin',
      '/public/../admin',
      '/health/../admin',
      '/admin;/health',
      `${url}/admin`,
    ];
    for (const path of paths)
      expect([401, 404]).toContain((await rawRequest(url, { path })).status);
  });

  it.each([
    ['/admin', { role: 'owner' }, 200],
    ['/admin', { role: ['user', 'admin'] }, 200],
    ['/admin', { role: 'administrator' }, 403],
    ['/admin', { role: { admin: true } }, 403],
    ['/admin', {}, 403],
    ['/nested', { realm: { roles: ['admin'] } }, 200],
    ['/nested', { 'realm.roles': 'admin' }, 200],
    ['/nested', { role: 'admin' }, 403],
  ])('answers %s for %j with %i', (path, payload, status) =>
    http
      .get(path)
      .set(bearer(sign(payload)))
      .expect(status),
  );

  it('guards a handler that a request-scoped controller has bound', async () => {
    await http.get('/bound').expect(401);
    await http.get('/bound').set(bearer(sign())).expect(200, 'private');
  });

  it('refuses a role check with no user', () => http.get('/other/roles-only').expect(401));

  it('guards every route from `use`, by its path under the global prefix, and warns of a short secret', async () => {
    @Controller()
    class PlainController {
      @Get(['health', 'orders'])
      get() {
        return 'ok';
      }
    }
    const app = await start({
      imports: [
        NamedMiddlewareModule.forRoot({ use: 'jwt-auth secret=short, skip_paths=/api/health' }),
      ],
      controllers: [PlainController],
      setup: (nest) => nest.setGlobalPrefix('api'),
    });
    await app.http.get('/api/health').expect(200);
    await app.http.get('/api/orders').expect(401);
    await app.http.get('/api/nowhere').expect(404);
    expect(app.logger.messages('warn')).toEqual([expect.stringContaining('under 32 bytes')]);
  });
});
