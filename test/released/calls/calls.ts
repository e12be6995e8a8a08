import { DateOnly, DateTime, Decimal } from 'nest-keel/custom-types';
import { FAILURES, RESULTS, Tier } from './account.service.js';

const VALUES = {
  JSON: { text: 'é\n"', number: 0.1, flag: false, none: null, list: [[], {}] },
  undefined: { absent: undefined, list: [undefined, null] },
  numbers: [NaN, -0, Infinity, -Infinity],
  bigint: [0n, -(2n ** 70n)],
  Date: [new Date(1_700_000_000_123), new Date(-1)],
  DateOnly: DateOnly.from('1990-12-10'),
  DateTime: DateTime.from('2024-03-15T14:30:45.123456Z'),
  Decimal: [Decimal.from('7', 0), Decimal.from('-1.5000', 4)],
  Buffer: Buffer.from([0, 251, 255, 254]),
  'an object that looks tagged': { $keel: 'Date', value: '0' },
  'reserved keys': JSON.parse('{"__proto__":{"admin":true},"constructor":1}'),
};

const table = (source, entry) => Object.fromEntries(Object.keys(source).map(entry));

/** A method and its argument, by the name that recordings use. Add calls, and change none. */
export const CALLS: Record<string, [string, unknown?]> = {
  'a path value': ['getById', { id: '../a b/ü?#%' }],
  'no input': ['list'],
  'query and header values': [
    'list',
    {
      page: 2,
      onlyOpen: false,
      tags: ['a&b', 'c d+é'],
      since: new Date(1_700_000_000_123),
      day: DateOnly.from('2024-02-29'),
      before: DateTime.from('2024-03-15T14:30:45.123456Z'),
      least: Decimal.from('10.50'),
      tier: Tier.gold,
      region: 'eu-west',
      flags: ['one', 'two'],
    },
  ],
  'a list of one in the query': ['list', { tags: ['only'] }],
  'path, query, header and nested body together': [
    'update',
    {
      accountId: 7,
      dryRun: true,
      version: '"v1"',
      credits: [
        { amount: Decimal.from('1.25'), tier: Tier.basic, until: DateOnly.from('2030-01-01') },
      ],
    },
  ],
  'a whole body': ['patch', { id: '7', fields: { name: 'Ada', at: new Date(0) } }],
  'a DELETE': ['delete', { id: '7' }],
  'an action with the status 204': ['closeBooks'],
  'invalid input': ['list', { page: 0 }],
  "a guard's refusal": ['guarded'],
  ...table(VALUES, (kind) => [`${kind}, there and back`, ['create', { value: VALUES[kind] }]]),
  ...table(RESULTS, (kind) => [`the result ${kind}`, ['result', { kind }]]),
  ...table(FAILURES, (kind) => [`the error ${kind}`, ['fail', { kind }]]),
};
