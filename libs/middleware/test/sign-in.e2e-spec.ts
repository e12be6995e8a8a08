import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { jest } from '@jest/globals';
import { describeOnAdapters } from '@keel/testing';
import { bearer, behind, edwardsKey, secret, token } from './tokens.js';

const short = generateKeyPairSync('rsa', { modulusLength: 1024 });
const shortPem = short.publicKey.export({ type: 'spki', format: 'pem' });

afterEach(() => jest.restoreAllMocks());

describeOnAdapters('jwt_auth', ({ start }) => {
  const withAuth = (config, options?) => start(behind('jwt_auth', config, options));
  const statusOf = async ({ http }, headers) => (await http.get('/me').set(headers)).status;

  it.each([
    ['a secret', { secret }, {}, secret],
    ['a short RSA key', { publicKey: shortPem }, { alg: 'RS256' }, short.privateKey],
  ])(
    'refuses an unknown critical header and a missing claim, with %s',
    async (_, config, header, key) => {
      const app = await withAuth({ ...config, required_claim: 'org' });

      expect(await statusOf(app, bearer({ org: 1 }, header, key))).toBe(200);
      expect(await statusOf(app, bearer({ org: 1 }, { ...header, crit: ['x'], x: 1 }, key))).toBe(
        401,
      );
      expect(await statusOf(app, bearer({}, header, key))).toBe(401);
    },
  );

  it('accepts an "iat" that is text, and checks the rest of such a token', async () => {
    const app = await withAuth({ secret });
    const iat = '03/15/2024 14:30:45';
    const tokens = [
      bearer({ iat }),
      bearer({ iat, exp: 1 }),
      bearer({ iat, nbf: 2 ** 40 }),
      bearer({ iat }, {}, 'o'.repeat(32)),
    ];

    expect(await Promise.all(tokens.map((each) => statusOf(app, each)))).toEqual([
      200, 401, 401, 401,
    ]);
  });

  it('verifies EdDSA', async () => {
    const key = edwardsKey();
    const app = await withAuth({ public_key: key.pem });

    expect([await statusOf(app, key.bearer()), await statusOf(app, edwardsKey().bearer())]).toEqual(
      [200, 401],
    );
  });

  it('takes a token from a cookie, unless the header has one', async () => {
    const { http } = await withAuth({ secret, cookie: 'session' });
    const cookie = `a=%E0; session=${token({ sub: 'bob' })}`;

    await http
      .get('/me')
      .set({ cookie })
      .expect(200, /bob/)
      .expect('vary', /Cookie/);
    await http
      .get('/me')
      .set({ cookie, ...bearer() })
      .expect(200, /ann/);
    await http
      .get('/me')
      .set({ cookie: `other=${token()}` })
      .expect(401);
  });

  it("challenges on a handler's 401, and on that of access_control", async () => {
    const { http } = await withAuth({ secret });
    const roles = await start(behind('access_control', { allowed_role: 'admin' }));

    await http.get('/revoked').set(bearer()).expect(401).expect('www-authenticate', 'Bearer');
    await roles.http.get('/me').expect(401).expect('www-authenticate', 'Bearer');
    expect((await http.get('/me').set(bearer())).headers).not.toHaveProperty('www-authenticate');
  });

  it('warns once of a token with no expiry, and refuses it under strict', async () => {
    const forever = bearer({ exp: undefined });
    const lax = await withAuth({ secret });
    expect([await statusOf(lax, forever), await statusOf(lax, forever)]).toEqual([200, 200]);
    expect(lax.logger.messages('warn')).toEqual([expect.stringContaining('token-without-expiry')]);

    expect(await statusOf(await withAuth({ secret }, { strict: true }), forever)).toBe(401);
    const accepted = await withAuth({ secret }, { strict: true, silence: 'token-without-expiry' });
    expect(await statusOf(accepted, forever)).toBe(200);
  });

  it.each([
    ['unchecked-claim', 'audience', { secret, audience: undefined }],
    ['unchecked-claim', 'issuer', { secret, issuer: undefined }],
    ['weak-key', 'secret', { secret: 'short' }],
    ['weak-key', 'secret', { secret, algorithm: 'HS512' }],
    ['weak-key', 'publicKey', { publicKey: shortPem }],
  ])('warns of %s in %s, and refuses it under strict', async (code, option, config) => {
    expect((await withAuth(config)).logger.messages('warn')).toEqual([
      expect.stringMatching(`auth.${option}: .*${code}`),
    ]);
    await expect(withAuth(config, { strict: true })).rejects.toMatchObject({
      issues: [{ code, path: `Guarded.auth.${option}` }],
    });
    expect(
      (await withAuth(config, { strict: true, silence: [code] })).logger.messages('warn'),
    ).toEqual([]);
  });

  it('refuses keys over plain HTTP from another host under strict, before it asks for any', async () => {
    const asked = jest.spyOn(globalThis, 'fetch').mockRejectedValue(new Error('It asked.'));

    await expect(
      withAuth({ jwks_uri: 'http://id.invalid/keys' }, { strict: true }),
    ).rejects.toMatchObject({
      issues: [{ code: 'unchecked-claim' }, { code: 'jwks-over-http' }],
    });
    expect(asked).not.toHaveBeenCalled();
  });

  describe('with jwks_uri', () => {
    const [first, second] = [edwardsKey('1'), edwardsKey('2')];
    const servers: any[] = [];
    afterAll(() => servers.forEach((server) => server.close().closeAllConnections()));

    async function withProvider(state: any, config = {}) {
      const provider = { asked: 0, status: 200, keys: [first.jwk], ...state };
      const server = createServer((_request, response) => {
        provider.asked++;
        if (!provider.hangs)
          response.writeHead(provider.status, { location: '/' }).end(JSON.stringify(provider));
      });
      servers.push(server.listen(0, '127.0.0.1'));
      await once(server, 'listening');
      const jwks_uri = `http://127.0.0.1:${(server.address() as any).port}/keys`;
      const now = performance.now.bind(performance);
      let skipped = 0;
      jest.spyOn(performance, 'now').mockImplementation(() => now() + skipped);
      const app = await withAuth({ jwks_uri, audience: 'shop', ...config }, { strict: true });
      return { app, provider, skip: (seconds) => (skipped += seconds * 1000) };
    }

    it('follows a rotation, and asks once in a cooldown however many keys are unknown', async () => {
      const { app, provider, skip } = await withProvider({});
      const many = (key) =>
        Promise.all(Array.from({ length: 5 }, () => statusOf(app, key.bearer())));
      expect(await many(first)).toEqual(Array(5).fill(200));
      provider.keys = [second.jwk];
      expect(await many(second)).toEqual(Array(5).fill(401));
      expect(provider.asked).toBe(1);

      skip(31);
      expect(await many(second)).toEqual(Array(5).fill(200));
      expect(await many(first)).toEqual(Array(5).fill(401));
      expect(provider.asked).toBe(2);
    });

    it('stops believing a withdrawn key at the max age', async () => {
      const { app, provider, skip } = await withProvider({});
      provider.keys = [second.jwk];
      expect(await statusOf(app, first.bearer())).toBe(200);
      skip(601);
      expect(await statusOf(app, first.bearer())).toBe(401);
    });

    it('keeps its keys for an hour while the provider is down, and then answers 503', async () => {
      const { app, provider, skip } = await withProvider({});
      provider.status = 500;
      skip(601);
      expect([await statusOf(app, first.bearer()), await statusOf(app, first.bearer())]).toEqual([
        200, 200,
      ]);
      expect(provider.asked).toBe(2);
      skip(3600);
      expect(await statusOf(app, first.bearer())).toBe(503);
      expect(app.logger.messages('warn')).toEqual([expect.stringContaining('answers 500')]);

      provider.status = 200;
      skip(2);
      expect(await statusOf(app, first.bearer())).toBe(200);
    });

    it.each([
      ['redirects', { status: 302 }, 'answers 302'],
      ['sends too much', { padding: 'x'.repeat(2 ** 20) }, 'over 1 MiB'],
      ['sends no keys', { keys: undefined }, 'malformed'],
      ['does not answer', { hangs: true }, 'timeout'],
    ])('starts, says why and answers 503 when the provider %s', async (_, state, why) => {
      const { app } = await withProvider(state, 'hangs' in state ? { jwks_timeout: 50 } : {});

      expect(app.logger.messages('warn')).toEqual([expect.stringContaining(why)]);
      expect(await statusOf(app, first.bearer())).toBe(503);
    });

    it('tries each key for a token that names none, and never takes a published key for a secret', async () => {
      const [one, other] = [edwardsKey(), edwardsKey()];
      const shared = { kty: 'oct', kid: 'h', k: Buffer.from(secret).toString('base64url') };
      const { app } = await withProvider({ keys: [one.jwk, other.jwk, shared] });

      expect(await statusOf(app, other.bearer())).toBe(200);
      expect(await statusOf(app, other.bearer({ aud: 'another' }))).toBe(401);
      expect(await statusOf(app, edwardsKey().bearer())).toBe(401);
      expect(await statusOf(app, bearer({ aud: 'shop' }, { kid: 'h' }))).toBe(401);
    });
  });
});

describeOnAdapters('basic_auth', ({ start }) => {
  const CHALLENGE = 'Basic realm="Staff", charset="UTF-8"';

  it('lets in the listed users alone', async () => {
    const config = { username: 'ann', password: 'a:b', users: { zoë: 'é' }, realm: 'Staff' };
    const { http } = await start(behind('basic_auth', config));

    await http.get('/me').auth('ann', 'a:b').expect(200, { sub: 'ann' });
    await http.get('/me').auth('zoë', 'é'.normalize('NFD')).expect(200);
    await http.get('/me').auth('ann', 'é').expect(401).expect('www-authenticate', CHALLENGE);
    await http.get('/me').set('authorization', 'Basic !!').expect(401);
    await http.get('/me').expect(401).expect('www-authenticate', CHALLENGE);
  });

  it('takes the user from a function', async () => {
    const verify = (name, password) => Promise.resolve(password === 'right' && { name });
    const { http } = await start(behind('basic_auth', { verify }));

    await http.get('/me').auth('bob', 'right').expect(200, { name: 'bob' });
    await http.get('/me').auth('bob', 'wrong').expect(401);
  });

  it.each([
    [{}, 'Nobody could sign in'],
    [{ username: 'ann', password: undefined }, 'go together'],
    [{ users: { ann: '' } }, 'is empty'],
    [{ users: { ann: undefined } }, 'is not a value'],
    [{ users: { 'a:b': 'c' } }, 'colon'],
    [{ users: { a: 'b' }, realm: 'a"\r\nb' }, 'is not a realm'],
  ])('refuses to start with %j', async (config, message) => {
    await expect(start(behind('basic_auth', config))).rejects.toThrow(message);
  });
});
