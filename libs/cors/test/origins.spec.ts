import { jest } from '@jest/globals';
import { Test } from '@nestjs/testing';
import fc from 'fast-check';
import { CorsModule, CorsService, validateCorsOptions } from 'nest-keel/cors';
import { APP, STRANGER } from './cors-requests.js';

const SEEDED = { seed: 20_261_221, numRuns: 200 };
let cors: CorsService;

beforeAll(async () => {
  const module = await Test.createTestingModule({ imports: [CorsModule.forRoot()] }).compile();
  cors = module.get(CorsService);
});

async function allowedAmong(options, origins: string[]) {
  cors.reconfigure(options);
  const verdicts = await Promise.all(origins.map((origin) => cors.explain({ origin })));
  return origins.filter((_, index) => verdicts[index]!.allowed);
}

it('tells apart origins whose endings have one hash', async () => {
  // Read from the right, "na", "0c" and "Ob" hash alike.
  const hosts = ['na.com', '0c.com', 'Ob.com', 'app.na.com', 'app.0c.com', 'app.Ob.com'];
  const origins = hosts.map((host) => `https://${host}`);
  const allowed = (origin: string[]) => allowedAmong({ origin }, origins);
  expect(await allowed(['https://na.com', 'https://*.0c.com'])).toEqual([origins[0], origins[4]]);
  expect(await allowed(['https://na.com', 'https://0c.com'])).toEqual(origins.slice(0, 2));
  expect(await allowed(['https://*.na.com', 'https://*.0c.com'])).toEqual(origins.slice(3, 5));
});

const MALFORMED = [
  'HTTPS://app.example.com',
  'https://APP.example.com',
  'https://app.example.com/',
  'https://app.example.com:443',
  'https://app.example.com:0443',
  'https://app.example.com:65536',
  ' https://app.example.com',
  'https://*.example.com',
  'https://.example.com',
  'https://a..example.com',
  'https://-.example.com',
  'https://bücher.example.com',
  'https://evil.org/.example.com',
  'https://evil.org#.example.com',
  'https://evil.org`.example.com',
  'https://evil.org@app.example.com',
  'https://evil.org\nhttps://app.example.com',
  'https://evil.org, https://app.example.com',
  `https://${'a'.repeat(64)}.example.com`,
  `https://${'a.'.repeat(125)}example.com`,
  'null',
  'file://',
  '',
];

describe('origins', () => {
  it.each([
    [APP, [APP], ['http://app.example.com', `${APP}:8443`, `${APP}.`, `${APP}.evil.org`]],
    [
      'https://*.example.com',
      [APP, 'https://a.b.example.com', 'https://a_b.example.com'],
      ['https://example.com', 'https://badexample.com', 'http://a.example.com', `${APP}:8443`],
    ],
    [
      'https://pr-*.preview.example.com',
      ['https://pr-1.preview.example.com', 'https://pr-a-b.preview.example.com'],
      [
        'https://pr-.preview.example.com',
        'https://pr-1.a.preview.example.com',
        'https://a.pr-1.preview.example.com',
        'https://xpr-1.preview.example.com',
      ],
    ],
    [
      'https://api.*.example.com',
      ['https://api.eu.example.com'],
      ['https://api.example.com', 'https://api.a.b.example.com', 'https://web.eu.example.com'],
    ],
    [
      'http://localhost:*',
      ['http://localhost', 'http://localhost:1', 'http://localhost:65535'],
      ['https://localhost:1', 'http://a.localhost:1', 'http://localhost:*', 'http://localhost:80'],
    ],
    ['http://127.0.0.1:*', ['http://127.0.0.1:3000'], ['http://127.0.0.10:3000']],
    ['http://[::1]:*', ['http://[::1]', 'http://[::1]:3000'], ['http://[::2]:3000']],
    ['chrome-extension://abc', ['chrome-extension://abc'], ['chrome-extension://abd']],
    ['tauri://localhost', ['tauri://localhost'], ['capacitor://localhost']],
    ['capacitor://localhost', ['capacitor://localhost'], ['http://localhost']],
    ['wss://*.example.com:8443', ['wss://a.example.com:8443'], ['wss://a.example.com']],
    [
      [
        'https://*.example.com',
        'http://*.a.org',
        'https://*.eu.example.net:8443',
        'https://*.b.io',
      ],
      [APP, 'http://x.a.org', 'https://x.y.eu.example.net:8443', 'https://x.y.z.b.io'],
      ['https://x.a.org', 'http://x.b.io', 'https://x.eu.example.net', 'https://x.b.io:8443'],
    ],
    ['moz-extension://*', ['moz-extension://0a-1b'], ['https://0a-1b']],
    [[APP, '*'], [APP, STRANGER, 'null'], []],
    [false, [], [APP]],
  ])('matches %p', async (origin, allowed, refused) => {
    const options = { origin, dangerouslyAllow: ['public-suffix'] };
    expect(await allowedAmong(options, [...allowed, ...refused])).toEqual(allowed);
  });

  it.each([
    { origin: APP },
    { origin: 'https://*.example.com' },
    { origin: 'https://*.example.com:*' },
    { origin: /^https:\/\/.*\.example\.com$/im },
    { origin: (_, callback) => callback(null, true) },
    { allowOrigin: () => true },
    { origin: '*', credentials: true, dangerouslyAllow: ['any-origin-with-credentials'] },
  ])('never mends a malformed Origin into a match for %p', async (options) => {
    expect(await allowedAmong(options, [APP, ...MALFORMED])).toEqual([APP]);
  });

  it.each([[['null', 'file:']], [(_, callback) => callback(null, true)]])(
    'allows opaque origins under null-origin, for %p',
    async (origin) => {
      const options = { origin, dangerouslyAllow: ['null-origin'] };
      expect(await allowedAmong(options, ['null', 'file://', 'NULL'])).toEqual(['null', 'file://']);
    },
  );

  it.each(['g', 'y'])('keeps no state between requests under the %s flag', async (flag) => {
    const origin = new RegExp(String.raw`^https://app\.example\.com$`, flag);
    expect(await allowedAmong({ origin }, [APP, APP, APP])).toEqual([APP, APP, APP]);
  });

  it.each([
    ['true', (origin, done) => done(null, origin === APP), [APP]],
    ['true, later', (origin, done) => setImmediate(() => done(null, origin === APP)), [APP]],
    ['an origin', (_, done) => done(null, APP), [APP]],
    ['a list', (_, done) => done(null, ['https://b.example', /\.example\.com$/]), [APP]],
    ['*', (_, done) => done(null, '*'), [APP, STRANGER]],
    ['by its result', (origin) => Promise.resolve(origin === APP), [APP]],
    ['twice', (_, done) => [done(null, false), done(null, true)], []],
    ['an error, later', (_, done) => setImmediate(() => done(new Error('down'), true)), []],
    ['nothing', (_, done) => done(null), []],
    ['an error', (_, done) => done(new Error('Not allowed by CORS'), true), []],
    ['by rejecting', (_, _done) => Promise.reject(new Error('down')), []],
    ['by throwing', (origin, _done) => JSON.parse(origin), []],
  ])('follows a callback that answers %s', async (_, origin, allowed) => {
    expect(await allowedAmong({ origin }, [APP, STRANGER])).toEqual(allowed);
  });

  it("does not take a callback's * to mean any origin with credentials", async () => {
    const options = { origin: (_, done) => done(null, '*'), credentials: true };
    expect(await allowedAmong(options, [STRANGER])).toEqual([]);
  });

  it.each([
    ['true', () => true, [APP]],
    ['a promise of true', () => Promise.resolve(true), [APP]],
    ['a promise of false', () => Promise.resolve(false), []],
    ['text', () => 'false', []],
    ['a rejection', () => Promise.reject(new Error('down')), []],
    ['a throw', (origin) => JSON.parse(origin), []],
  ])('follows an allowOrigin that gives %s', async (_, allowOrigin, allowed) => {
    expect(await allowedAmong({ allowOrigin }, [APP])).toEqual(allowed);
  });
});

describe('properties of origins', () => {
  // Few letters, so that patterns and origins often nearly meet.
  const label = fc.stringMatching(/^[ab]([ab-]?[ab])?$/);
  const labels = (minLength) => fc.array(label, { minLength, maxLength: 2 });
  const scheme = fc.constantFrom('https', 'http');
  const domain = fc.constantFrom('example.com', 'aexample.com');
  const origin = fc
    .tuple(scheme, labels(0), domain, fc.constantFrom('', '', ':8080'))
    .map(([s, left, d, port]) => `${s}://${[...left, d].join('.')}${port}`);
  const head = fc.constantFrom(
    '',
    '*.',
    '*.a.',
    'a*.',
    '*b.',
    'a*a.',
    'a-*.',
    'a.*.',
    '*a.b.',
    'a.',
  );
  const pattern = fc
    .tuple(scheme, head, domain, fc.constantFrom('', ':8080', ':*'))
    .map(([s, h, d, port]) => `${s}://${h}${d}${port}`);

  const asRegExp = (text: string) =>
    new RegExp(
      `^${text
        .replaceAll('.', String.raw`\.`)
        .replace(':*', String.raw`(:\d+)?`)
        .replace(String.raw`//*\.`, String.raw`//([ab-]+\.)+`)
        .replace('*', '[ab-]+')}$`,
    );

  it('matches as the plain reading of each pattern does', async () => {
    let matches = 0;
    const property = fc.asyncProperty(
      fc.array(pattern, { minLength: 1, maxLength: 8 }),
      fc.array(origin, { minLength: 10, maxLength: 20 }),
      async (patterns, origins) => {
        const expected = origins.filter((each) => patterns.some((p) => asRegExp(p).test(each)));
        matches += expected.length;
        expect(await allowedAmong({ origin: patterns }, origins)).toEqual(expected);
      },
    );
    await fc.assert(property, SEEDED);
    expect(matches).toBeGreaterThan(100);
  });

  it('reads a typed origin as the URL standard does', () => {
    const host = fc.oneof(
      fc.mixedCase(fc.domain()),
      fc.ipV4(),
      fc.ipV6().map((address) => `[${address}]`),
    );
    const port = fc.oneof(
      fc.constantFrom('', ':80', ':443'),
      fc.nat(65_534).map((n) => `:${n + 1}`),
    );
    const typed = fc
      .tuple(fc.constantFrom('http', 'HTTPS', 'wss'), host, port, fc.constantFrom('', '/', ' '))
      .map(([s, h, p, end]) => `${s}://${h}${p}${end}`)
      .filter((text) => URL.canParse(text));
    const property = fc.property(typed, (text) => {
      cors.reconfigure({ origin: text });
      expect(cors.options().origin).toEqual([new URL(text).origin]);
    });
    fc.assert(property, SEEDED);
  });

  const noise = fc.string({
    unit: fc.constantFrom(...Array.from('aA1.-*:/@#?\\%[] \n\0ü。＊'), 'example.com'),
    maxLength: 3,
  });
  const damaged = (texts: fc.Arbitrary<string>) =>
    fc
      .tuple(texts, fc.nat(30), noise)
      .map(([text, at, extra]) => text.slice(0, at) + extra + text.slice(at));

  it('allows only what a browser could send from under the domain', () => {
    cors.reconfigure({ origin: ['https://*.example.com:*', /^http:\/\/.*\.example\.com$/] });
    let matches = 0;
    const property = fc.property(damaged(origin), (text) => {
      if (!cors.allows(text)) return;
      matches++;
      expect(new URL(text)).toMatchObject({
        origin: text,
        hostname: expect.stringMatching(/\.example\.com$/),
      });
    });
    fc.assert(property, { ...SEEDED, numRuns: 1500 });
    expect(matches).toBeGreaterThan(50);
  });

  it('either refuses damaged text with a code or settles on one reading of it', () => {
    const property = fc.property(damaged(pattern), (text) => {
      const codes = validateCorsOptions({ origin: text }).map(({ code }) => code);
      if (codes.length > 0) {
        expect(['invalid', 'insecure']).toContain(codes[0]);
        return;
      }
      cors.reconfigure({ origin: text });
      const first = cors.options();
      cors.reconfigure(first);
      expect(cors.options()).toEqual(first);
    });
    fc.assert(property, SEEDED);
  });
});

describe('CorsService', () => {
  it.each([
    { origin: APP },
    { origin: (origin, done) => done(null, origin === APP) },
    { origin: (origin, done) => done(origin === APP ? null : new Error('Not allowed'), true) },
    { origin: (origin) => origin === APP },
    { allowOrigin: (origin) => origin === APP },
  ])('answers allows() with a plain boolean for %p', (options) => {
    cors.reconfigure(options);
    expect([cors.allows(APP), cors.allows(STRANGER)]).toEqual([true, false]);
  });

  it.each([
    { origin: (_, done) => setImmediate(() => done(null, false)) },
    { allowOrigin: () => Promise.reject(new Error('down')) },
  ])('throws from allows(), and gives no truthy promise, for %p', (options) => {
    cors.reconfigure(options);
    expect(() => cors.allows(STRANGER)).toThrow('Use (await cors.explain(');
  });

  it('keeps the old policy when the new options are wrong', () => {
    cors.reconfigure({ origin: APP });
    expect(() => cors.reconfigure({ origin: STRANGER, maxAge: -1 })).toThrow('maxAge');
    expect([cors.allows(APP), cors.allows(STRANGER)]).toEqual([true, false]);
  });

  it.each([
    {},
    { origin: true },
    {
      origin: [APP, 'https://*.example.org:*', /^https:\/\/a\.com$/],
      credentials: true,
      maxAge: 0,
    },
    { origin: 'null', dangerouslyAllow: ['null-origin'], methods: '*', allowedHeaders: [] },
    { origin: jest.fn() },
    { allowOrigin: jest.fn(), privateNetwork: true },
  ] as any[])('gives options that configure %p again', (options) => {
    cors.reconfigure(options);
    const first = cors.options();
    expect(Object.keys(first)).toEqual(expect.arrayContaining(Object.keys(options)));
    cors.reconfigure({ origin: STRANGER });
    cors.reconfigure(first);
    expect(cors.options()).toEqual(first);
  });

  it('is not changed through the lists that it was given or that it gives', () => {
    const origin = [APP];
    cors.reconfigure({ origin });
    origin.push(STRANGER);
    (cors.options().origin as string[]).push(STRANGER);
    expect(cors.options().origin).toEqual([APP]);
  });

  it('adds a named policy, and refuses a name that it does not know', () => {
    cors.reconfigure({ origin: APP });
    cors.reconfigure({ origin: STRANGER }, 'partner');
    expect(cors.allows(STRANGER, 'partner')).toBe(true);
    expect(cors.allows(STRANGER)).toBe(false);
    expect(cors.options('partner').origin).toEqual([STRANGER]);
    expect(() => cors.allows(APP, 'partnr')).toThrow('Did you mean "partner"?');
  });

  it.each([
    [{ origin: STRANGER }, 'origin', 'origin', STRANGER],
    [{ origin: `${APP}/` }, 'malformed-origin', undefined, `${APP}/`],
    [{ origin: 'null' }, 'null-origin', 'dangerouslyAllow', 'null-origin'],
    [{ method: 'DELETE' }, 'method', 'methods', '"DELETE"'],
    [{ method: 'patch' }, 'method', 'methods', 'upper case'],
    [{ method: 'TRACE' }, 'method', undefined, 'no page may use'],
    [{ headers: ['X-A', 'X-B'] }, 'header', 'allowedHeaders', '"x-b"'],
    [{ headers: { 'Content-Type': 'application/json' } }, 'header', 'allowedHeaders', 'content-t'],
    [{ credentials: true }, 'credentials', 'credentials', 'credentials: true'],
  ])('explains why %j is refused', async (question, reason, option, words) => {
    cors.reconfigure({ origin: APP, methods: 'PATCH', allowedHeaders: 'X-A' });
    const explanation = await cors.explain({ origin: APP, ...question });
    expect(explanation).toMatchObject({ allowed: false, reason });
    expect(explanation.option).toBe(option);
    expect(explanation.message).toContain(words);
  });

  it('explains an allowed call', async () => {
    cors.reconfigure({ origin: APP, exposedHeaders: 'ETag, Link' });
    expect(await cors.explain({ origin: APP, method: 'PUT', headers: 'x-a, x-b' })).toEqual({
      allowed: true,
      preflight: true,
      message: "Allowed by the module's policy.",
      exposedHeaders: ['ETag', 'Link'],
    });
  });
});
