import { fileURLToPath } from 'node:url';
import { TestProcess } from '@keel/testing';
import { BadRequestException } from '@nestjs/common';
import { Decimal as DecimalJs } from 'decimal.js';
import fc from 'fast-check';
import { Decimal, namedEnum } from 'nest-keel/custom-types';

const SEEDED = { seed: 9, numRuns: 300 };
const units = fc.bigInt({ min: -(10n ** 40n), max: 10n ** 40n });
const decimals = fc
  .tuple(units, fc.nat(30))
  .map(([digits, scale]) => Decimal.from(`${digits}e-${scale}`, scale));

describe('Decimal', () => {
  it.each([
    ['199.9', undefined, '199.90'],
    [199.9, undefined, '199.90'],
    [' +5 ', undefined, '5.00'],
    ['1.2300', undefined, '1.2300'],
    ['.5', undefined, '0.50'],
    ['1.5e3', undefined, '1500.00'],
    [1e-7, undefined, '0.0000001'],
    [Number.MAX_SAFE_INTEGER, 0, '9007199254740991'],
    ['12345678901234567890.123456789', undefined, '12345678901234567890.123456789'],
    ['123.456789', 4, '123.4568'],
    ['2.5', 0, '3'],
    ['-2.5', 0, '-3'],
    [1.005, 2, '1.01'],
    ['-0.001', 2, '0.00'],
    [Decimal.from(5, 0), undefined, '5'],
  ])('reads %j at scale %s', (value, scale, written) => {
    expect(JSON.stringify(Decimal.from(value, scale))).toBe(`"${written}"`);
  });

  it.each([
    [JSON.parse('9007199254740993'), 'may have lost digits'],
    [JSON.parse('1234567890.123456789'), 'Write it as a string'],
    [0.1 + 0.2, 'may have lost digits'],
    [1e21, 'may have lost digits'],
    [NaN, 'NaN is not a decimal number'],
    ['NaN', 'is not a decimal number'],
    [Infinity, 'is not a decimal number'],
    ['1,5', 'Use a point for decimals'],
    ['0x10', 'is not a decimal number'],
    ['1_000', 'is not a decimal number'],
    ['.', 'is not a decimal number'],
    ['', 'is not a decimal number'],
    [true, 'is not a decimal number'],
    [['1'], 'A list is not a decimal number'],
    ['1e999999999', 'has an exponent outside -100 to 100'],
    ['1e-101', 'has an exponent outside'],
  ])('refuses %j', (value, reason) => {
    expect(() => Decimal.from(value)).toThrow(reason);
  });

  it('holds 1000 digits on each side, and no more', () => {
    const most = '9'.repeat(1000);
    expect(String(Decimal.from(`-${most}.${most}`))).toBe(`-${most}.${most}`);
    for (const text of [`${most}9`, `0.${most}9`, '1'.repeat(1e6)]) {
      expect(() => Decimal.from(text)).toThrow('more than 1000 digits');
    }
    expect(() => Decimal.from(most).add(1)).toThrow('more than 1000 digits');
  });

  it.each([-1, 1.5, 1001, NaN])('refuses the scale %d', (scale) => {
    expect(() => Decimal.from(1, scale)).toThrow('is not a scale');
    expect(() => Decimal.from(1).divide(3, scale)).toThrow('is not a scale');
  });

  it('calculates exactly', () => {
    const price = Decimal.from('19.99');
    expect(
      [
        Decimal.from(0.1).add(0.2),
        price.add('0.001'),
        price.subtract(20),
        Decimal.from(100, 0).add(1n),
        price.multiply(3),
        price.multiply('0.075'),
        price.multiply('0.075', 2),
        Decimal.from(2).divide(3),
        Decimal.from(-1).divide(8),
        Decimal.from(1).divide(3, 25),
        price.round(),
        price.round(3),
      ].map(String),
    ).toEqual([
      '0.30',
      '19.991',
      '-0.01',
      '101',
      '59.97',
      '1.49925',
      '1.50',
      '0.67',
      '-0.13',
      `0.${'3'.repeat(25)}`,
      '20',
      '19.990',
    ]);
    expect([price.scale, price.toNumber(), Object.isFrozen(price)]).toEqual([2, 19.99, true]);
    expect(() => price.divide('0.00')).toThrow('19.99 cannot be divided by zero');
  });

  it('compares by value', () => {
    const nine = Decimal.from(9);
    expect([10, '9.000', -10].map((it) => nine.compare(it))).toEqual([-1, 0, 1]);
    expect([nine.equals('9.0'), nine.equals('9.01')]).toEqual([true, false]);
    expect(() => nine < Decimal.from(10)).toThrow('A Decimal is not a number');
  });

  it("neither reads nor changes decimal.js's global settings", () => {
    expect(DecimalJs.precision).toBe(20);
    DecimalJs.set({ precision: 2, rounding: DecimalJs.ROUND_DOWN });
    try {
      expect(String(Decimal.from('1234.565').multiply(1, 2))).toBe('1234.57');
    } finally {
      DecimalJs.set({ defaults: true });
    }
  });

  it('reads back what it writes, and undoes its own arithmetic', () => {
    fc.assert(
      fc.property(decimals, decimals, (a, b) => {
        expect(Decimal.from(JSON.parse(JSON.stringify(a)), a.scale)).toEqual(a);
        expect(a.add(b).subtract(b).round(a.scale)).toEqual(a);
        if (!b.equals(0)) expect(a.multiply(b).divide(b, a.scale)).toEqual(a);
      }),
      SEEDED,
    );
  });

  it('divides as integers do, rounding half away from zero', () => {
    fc.assert(
      fc.property(units, fc.bigInt({ min: 1n, max: 20n }), (a, b) => {
        const rounded = (2n * a + (a < 0n ? -b : b)) / (2n * b);
        expect(String(Decimal.from(a).divide(b, 0))).toBe(String(rounded));
      }),
      SEEDED,
    );
  });

  it('writes the same digits as a bare number, or refuses where Node cannot', async () => {
    const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));
    const flags = 'rawJSON' in JSON ? [] : ['--harmony-json-parse-with-source'];
    const long = '12345678901234567.89';
    const child = new TestProcess(process.execPath, [
      ...flags,
      '--import',
      path('../../../scripts/run-typescript.js'),
      path('programs/json-numbers.ts'),
      '199.90',
      long,
    ]);
    expect([await child.exited, child.output]).toEqual([0, expect.any(String)]);
    expect(JSON.parse(child.output)).toEqual({
      withRawJson: ['[199.90,{"amount":199.90}]', `[${long},{"amount":${long}}]`],
      without: [
        '[199.9,{"amount":199.9}]',
        expect.stringContaining('Write it as a string, or use Node 22'),
      ],
    });
  });

  it('never writes a bare number of another value', () => {
    const short = fc.integer().map((cents) => Decimal.from(`${cents}e-2`));
    fc.assert(
      fc.property(short, (value) => {
        expect(Decimal.from(JSON.parse(JSON.stringify(value.asJsonNumber())), 2)).toEqual(value);
      }),
      SEEDED,
    );
  });
});

describe('namedEnum', () => {
  const Priority = namedEnum({ none: 0, low: 1, medium: 2, high: 3 });

  it('maps names and integers both ways, 0 included', () => {
    expect(Object.entries(Priority)).toEqual([
      ['none', 0],
      ['low', 1],
      ['medium', 2],
      ['high', 3],
    ]);
    expect(Priority.names.map((name) => Priority.fromName(name))).toEqual([0, 1, 2, 3]);
    expect([0, 3].map((value) => Priority.toName(value))).toEqual(['none', 'high']);
    expect(Object.isFrozen(Priority)).toBe(true);
  });

  it.each(['urgent', 'constructor', 'toName', '1'])('gives a 400 for the name %s', (name) => {
    expect(() => Priority.fromName(name)).toThrow(BadRequestException);
    expect(() => Priority.fromName(name)).toThrow('Use one of: none, low, medium, high.');
  });

  it('refuses an unknown integer', () => {
    expect(() => Priority.toName(7)).toThrow('7 has no name in its enum (none = 0, low = 1');
  });

  it.each([
    [{}, 'needs a member'],
    [{ a: 1, b: 1 }, '"b" and "a" are both 1'],
    [{ a: 1.5 }, 'needs an integer'],
    [{ ' a': 1 }, 'outer spaces'],
    [{ names: 1 }, 'is a property of every named enum'],
  ])('refuses the members %j', (members, reason) => {
    expect(() => namedEnum(members as never)).toThrow(reason);
  });
});

describe('a computed number', () => {
  it.each([
    [1.1 / 100, 4, '0.0110'],
    [0.1 + 0.2, 2, '0.30'],
    [1.1 * 1.15, 2, '1.27'],
    [-2 / 3, 0, '-1'],
    [1e-7 / 3, 9, '0.000000033'],
  ])('%s is rounded to a given scale of %i', (value, scale, text) => {
    expect(String(Decimal.from(value, scale))).toBe(text);
  });

  it.each([
    [0.1 + 0.2, undefined],
    [0.1 + 0.2, 17],
    [2 ** 53 + 2, 0],
    [123_456_789_012_345.67, 2],
  ])('%s is refused at a scale of %s, which would keep its noise', (value, scale) => {
    expect(() => Decimal.from(value, scale)).toThrow('may have lost digits');
  });
});
