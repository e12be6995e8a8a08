import { inspect } from 'node:util';
import {
  BooleanOption,
  ChoiceOption,
  DurationOption,
  FunctionOption,
  IntegerOption,
  IssueCollector,
  ListOption,
  loadPeer,
  MapOption,
  NestedOption,
  Option,
  parseDuration,
  parseOptions,
  redactPasswords,
  SizeOption,
  StringOption,
} from '@keel/options';
import { ConfigError } from 'nest-keel';
import { parseSize } from '../src/quantities.js';

class Target {
  @Option({ required: true }) @StringOption() dsn!: string;
  @StringOption() schema?: string;
}

class Schema {
  @BooleanOption() logging = true;
  @IntegerOption({ min: 0, max: 9 }) level = 6;
  @DurationOption() timeout = 5000;
  @SizeOption() threshold = 1024;
  @ListOption(ChoiceOption(['br', 'gzip'])) encodings = ['br'];
  @FunctionOption() filter?: () => boolean;
  @MapOption(NestedOption(Target)) tenants = new Map<string, Target>();
  @Option({ secret: true }) @IntegerOption() pin?: number;
}

const parse = (input) => parseOptions('TestModule', Schema, input);

function failure(input): ConfigError {
  try {
    parse(input);
  } catch (error) {
    return error as ConfigError;
  }
  throw new Error('The options were accepted.');
}

describe('options', () => {
  it('gives the defaults for what is absent or undefined, and keeps 0 and false', () => {
    expect(parse(undefined)).toMatchObject({ logging: true, level: 6, timeout: 5000 });
    expect(parse({ level: undefined }).level).toBe(6);
    expect(parse({ level: 0, logging: false })).toMatchObject({ level: 0, logging: false });
  });

  it("reads strings as the option's type", () => {
    expect(
      parse({
        logging: ' False',
        level: '3',
        timeout: '1m30s',
        threshold: '10 MB',
        encodings: 'GZIP, br,',
      }),
    ).toMatchObject({
      logging: false,
      level: 3,
      timeout: 90_000,
      threshold: 10_485_760,
      encodings: ['gzip', 'br'],
    });
  });

  it('reports every problem at once, each with its path, value and remedy', () => {
    const error = failure({
      treshold: 1,
      logging: 'maybe',
      level: '12',
      encodings: ['br', 'gzpi'],
      tenants: { 'a b': {} },
    });
    expect(error).toBeInstanceOf(ConfigError);
    expect(error.message.split('\n')).toEqual([
      'TestModule: 5 problems in its options',
      '  treshold            This is not an option. Did you mean "threshold"?',
      '  logging             "maybe" is not a boolean. Use true or false.',
      '  level               "12" is too large. Use 9 or less.',
      '  encodings[1]        "gzpi" is not a choice. Did you mean "gzip"?',
      '  tenants["a b"].dsn  This option is required. Set it, or check the variable that it comes from.',
    ]);
    expect(error.issues.map(({ code, value }) => [code, value])).toEqual([
      ['unknown', undefined],
      ['invalid', 'maybe'],
      ['out-of-bounds', '12'],
      ['invalid', 'gzpi'],
      ['missing', undefined],
    ]);
  });

  it.each([
    ['logging', ''],
    ['logging', null],
    ['level', ''],
    ['level', 1.5],
    ['level', '0x1'],
    ['level', NaN],
    ['timeout', '5 parsecs'],
    ['timeout', -1],
    ['timeout', '30d'],
    ['timeout', Infinity],
    ['threshold', '1,5kb'],
    ['filter', true],
    ['tenants', []],
    ['tenants', new Map()],
  ])('never falls back to the default for %s: %p', (key, value) => {
    expect(failure({ [key]: value }).issues).toEqual([
      expect.objectContaining({ path: key, hint: expect.any(String) }),
    ]);
  });

  it.each([
    { tenants: { a: 'postgres://app:hunter2@db/x' } },
    { tenants: 'hunter2' },
    { tenants: { a: { dns: 'postgres://app:hunter2@db/x' } } },
    { tenants: { a: { dsn: ['hunter2'] } } },
    { tenants: { 'postgres://app:hunter2@db/x': {} } },
    { level: 'postgres://app:p@ss/w #hunter2@db/x' },
    { level: 'app:hunter2@db/x' },
    { level: "host=db password='a hunter2'" },
    { level: { password: 'hunter2' } },
    { level: 'app:hunter2@db/x?next=http://y' },
    { level: 'DB_PASSWORD="a hunter2"' },
    { pasword: 'hunter2' },
    { pin: 'hunter2' },
    'hunter2',
  ])('keeps the secret out of the error for %j', (input) => {
    const error = failure(input);
    expect(inspect([error, error.issues], { depth: null })).not.toContain('hunter2');
  });

  it.each(['secretKey', 'db_pass', 'passphrase', 'signing-key'])('shows no value of %s', (key) => {
    const issues = new IssueCollector();
    issues.at(key).add({ code: 'invalid', value: 'hunter2', message: 'is short.' });
    expect(issues.issues).toEqual([{ path: key, code: 'invalid', message: 'The value is short.' }]);
  });

  it.each([
    'http://localhost:3000/@scope/name',
    'https://me@example.com',
    'GET /users/:id/@me',
    'C:\\app\\node_modules\\@scope',
  ])('shows the harmless value %s as it is', (level) => {
    expect(failure({ level }).issues[0]!.value).toBe(level);
  });

  it('leaves no gap for a problem that has no path', () => {
    expect(failure(5).message.split('\n')[1]).toMatch(/^ {2}The value is not a set of options/);
  });

  it('treats __proto__ as only a key', () => {
    expect(failure(JSON.parse('{"__proto__": {"level": 1}}')).issues[0]!.code).toBe('unknown');
    expect([
      ...parse(JSON.parse('{"tenants": {"__proto__": {"dsn": "x"}}}')).tenants.keys(),
    ]).toEqual(['__proto__']);
  });
});

describe('quantities', () => {
  it.each([
    [250, 250],
    ['250', 250],
    ['500ms', 500],
    ['1.5s', 1500],
    ['1h 30m', 5_400_000],
    [' 24H ', 86_400_000],
    ['2 days', 172_800_000],
    ['', undefined],
    ['s', undefined],
    ['1m30', undefined],
    ['-5s', undefined],
    [true, undefined],
  ])('reads the duration %p as %p', (typed, milliseconds) => {
    expect(parseDuration(typed)).toBe(milliseconds);
  });

  it.each([
    ['1kb', 1024],
    ['1.5 KiB', 1536],
    ['2M', 2_097_152],
    ['12', 12],
    ['1 parsec', undefined],
  ])('reads the size %p as %p', (typed, bytes) => {
    expect(parseSize(typed)).toBe(bytes);
  });
});

describe('redactPasswords', () => {
  it.each([
    [
      'no route to postgres://app:p@s/s@db:5432/x today',
      'no route to postgres://app:***@db:5432/x today',
    ],
    ['redis://:1234@cache', 'redis://:***@cache'],
    ['postgres://db/x?password=abc&ssl=1', 'postgres://db/x?password=***&ssl=1'],
    ['postgres://app:12#x@db', 'postgres://app:***@db'],
    ['https://app:1234@example.com', 'https://app:***@example.com'],
    ['PGPASSWORD=abc psql', 'PGPASSWORD=*** psql'],
  ])('turns %p into %p', (text, redacted) => {
    expect(redactPasswords(text)).toBe(redacted);
  });

  it('masks a password as long as an access token', () => {
    expect(redactPasswords(`postgres://app:${'x'.repeat(5000)}@db`)).toBe('postgres://app:***@db');
  });

  it.each([
    'http://localhost:3000/@scope/name',
    'http://[::1]:3000/@scope/name',
    'at file:///C:/app/node_modules/@nestjs/core/index.js:1:2',
    '{"url":"http://localhost:3000","email":"me@example.com"}',
  ])('leaves %s alone', (text) => {
    expect(redactPasswords(text)).toBe(text);
  });
});

describe('loadPeer', () => {
  const load = (name) => () => import(name);

  it('names the install command for a missing package', async () => {
    await expect(loadPeer('no-such-peer', 'The feature', load('no-such-peer'))).rejects.toThrow(
      'The feature needs the package "no-such-peer". Install it: npm install no-such-peer',
    );
  });

  it('does not blame the package for another fault', async () => {
    await expect(loadPeer('pg', 'The feature', load('no-such-peer'))).rejects.toThrow(
      /Cannot find/,
    );
  });
});
