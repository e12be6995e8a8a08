import fc from 'fast-check';
import { DateOnly, DateTime } from 'nest-keel/custom-types';

const SEEDED = { seed: 9, numRuns: 300 };
const dates = fc.date({
  min: new Date('0001-01-02T00:00:00Z'),
  max: new Date('9999-12-30T00:00:00Z'),
  noInvalidDate: true,
});
const instants = fc
  .tuple(dates, fc.nat(999))
  .map(([date, microseconds]) => DateTime.from(date).add({ microseconds }));

describe('DateOnly', () => {
  it.each(['2024-03-05', '2024/03/05', '20240305', ' 2024-03-05\n', '2024-3-5', '2024/3/5'])(
    'reads %j',
    (text) => {
      expect(JSON.stringify(DateOnly.from(text))).toBe('"2024-03-05"');
    },
  );

  it.each([
    ['2023-02-29', 'does not exist: February 2023 has 28 days'],
    ['1900-02-29', 'February 1900 has 28 days'],
    ['20240431', 'April 2024 has 30 days'],
    ['2024-13-01', 'the month must be from 1 to 12'],
    ['2024-01-00', 'the day must be from 1 to 31'],
    ['0000-01-01', 'outside the years 0001 to 9999'],
    ['2024-03/15', 'is not a date. Use YYYY-MM-DD'],
    ['', 'is not a date'],
    ['2024-03-15T23:00:00Z', 'has a time of day'],
    [20240315, 'is not text'],
    [null, 'is not text'],
    [new Date(0), 'its day depends on the time zone'],
  ])('refuses %j', (value, reason) => {
    expect(() => DateOnly.from(value as string)).toThrow(reason);
  });

  it.each(['03/04/2024', '3-4-2024', '03.04.24'])('says why %s is ambiguous', (text) => {
    expect(() => DateOnly.from(text)).toThrow(
      `"${text}" is ambiguous: countries differ on whether the day or the month comes first. Use YYYY-MM-DD, such as 2024-03-15.`,
    );
  });

  it('quotes only the start of long text', () => {
    expect(() => DateOnly.from('9'.repeat(1e6))).toThrow(/^"9{40}…" is not a date/);
  });

  it('has its parts, and takes a year under 100 as written', () => {
    const { year, month, day } = DateOnly.from('0099-02-28').add({ days: 1 });
    expect([year, month, day]).toEqual([99, 3, 1]);
  });

  it.each([
    ['2024-01-31', { months: 1 }, '2024-02-29'],
    ['2024-02-29', { years: 1 }, '2025-02-28'],
    ['2024-01-15', { months: -13 }, '2022-12-15'],
    ['2024-01-31', { months: 1, days: 1 }, '2024-03-01'],
    ['2024-12-25', { weeks: 1 }, '2025-01-01'],
  ])('adds to %s %j', (from, span, to) => {
    expect(String(DateOnly.from(from).add(span))).toBe(to);
  });

  it.each([
    [{ hours: 1 }, '"hours" is not a unit here. Use years, months, weeks, days.'],
    [{ days: 1.5 }, '1.5 is not a whole number of days'],
    [{ years: 8000 }, 'outside the years'],
    [{ days: 2 ** 50 }, 'outside the years'],
    [3, 'Give an object such as { days: 1 }'],
  ])('refuses to add %j', (span, reason) => {
    expect(() => DateOnly.from('2024-03-15').add(span as never)).toThrow(reason);
  });

  it('compares and subtracts', () => {
    const day = DateOnly.from('2024-03-15');
    expect(['2024-03-16', '20240315', '2023-12-31'].map((it) => day.compare(it))).toEqual([
      -1, 0, 1,
    ]);
    expect([day.equals('2024/3/15'), day.equals('2024/3/16')]).toEqual([true, false]);
    expect([day.difference('2024-02-15'), day.difference('2024-03-16')]).toEqual([29, -1]);
  });

  it('is frozen, differs under toEqual, and refuses <', () => {
    const day = DateOnly.from('2024-03-15');
    expect(Object.isFrozen(day)).toBe(true);
    expect(day).not.toEqual(day.add({ days: 1 }));
    expect(() => day < day.add({ days: 1 })).toThrow('A DateOnly is not a number');
  });

  it('reads back each form that it can write', () => {
    fc.assert(
      fc.property(dates, (date) => {
        const text = date.toISOString().slice(0, 10);
        const day = DateOnly.from(text);
        for (const form of [
          day.toJSON(),
          day.toPostgres(),
          day.format('YYYY/MM/DD'),
          day.format('YYYYMMDD'),
        ]) {
          expect(DateOnly.from(form).toJSON()).toBe(text);
        }
      }),
      SEEDED,
    );
  });
});

describe('DateTime', () => {
  it.each([
    ['2024-03-15 14:30:45', '2024-03-15 14:30:45'],
    ['2024-03-15 14:30', '2024-03-15 14:30:00'],
    ['2024-03-15', '2024-03-15 00:00:00'],
    ['20240315143045', '2024-03-15 14:30:45'],
    ['20240315T143045Z', '2024-03-15 14:30:45'],
    ['  2024/3/5  4:3:2 ', '2024-03-05 04:03:02'],
    ['2024-03-15t14:30:45z', '2024-03-15 14:30:45'],
    ['2024-03-15T14:30:45.000Z', '2024-03-15 14:30:45'],
    ['2024-03-15T14:30:45,5Z', '2024-03-15 14:30:45.500'],
    ['2024-03-15T14:30:45.123456+13:00', '2024-03-15 01:30:45.123456'],
    ['2024-03-15T23:30-0730', '2024-03-16 07:00:00'],
    ['2024-03-15 14:30:45+07', '2024-03-15 07:30:45'],
    ['2024-12-31T23:59:59.999999999Z', '2024-12-31 23:59:59.999999'],
    ['1969-12-31 23:59:59.000001', '1969-12-31 23:59:59.000001'],
    [new Date(1500), '1970-01-01 00:00:01.500'],
    [DateOnly.from('2024-03-15'), '2024-03-15 00:00:00'],
  ])('reads %j', (value, written) => {
    expect(JSON.stringify(DateTime.from(value))).toBe(`"${written}"`);
  });

  it.each([
    ['2024-02-30 10:00:00', 'February 2024 has 29 days'],
    ['2024-03-15 24:00:00', 'the hour must be from 0 to 23'],
    ['2024-03-15 10:60', 'the minute must be'],
    ['2024-03-15 23:59:60', 'the second must be'],
    ['2024-03-15T10:00+25:00', "the offset's hour must be"],
    ['03/04/2024 10:00', 'is ambiguous'],
    ['2024-03-15T14:30:45 07:00', 'In a URL, write + as %2B'],
    ['9999-12-31T23:00:00-02:00', 'outside the years'],
    ['tomorrow', 'Use YYYY-MM-DD HH:mm:ss'],
    [1710513045, 'is not text'],
    [new Date(NaN), 'Invalid Date'],
  ])('refuses %j', (value, reason) => {
    expect(() => DateTime.from(value as string)).toThrow(reason);
  });

  it('converts on request', () => {
    const instant = DateTime.from('2024-03-15 14:30:45.123456');
    expect(instant.toISOString()).toBe('2024-03-15T14:30:45.123456Z');
    expect(instant.wholeSeconds().toISOString()).toBe('2024-03-15T14:30:45Z');
    expect(instant.toDate()).toEqual(new Date('2024-03-15T14:30:45.123Z'));
    expect(instant.toDateOnly()).toEqual(DateOnly.from('2024-03-15'));
    expect(Object.isFrozen(instant)).toBe(true);
  });

  it('gives the present', () => {
    const [before, now, after] = [new Date(), DateTime.now(), new Date()];
    expect([now.compare(before) >= 0, now.compare(after) <= 0]).toEqual([true, true]);
  });

  it('adds, compares and subtracts to the microsecond', () => {
    const start = DateTime.from('2024-01-31 23:00:00');
    expect(
      String(start.add({ months: 1, hours: 1, minutes: 2, seconds: 3, milliseconds: 4 })),
    ).toBe('2024-03-01 00:02:03.004');
    const next = start.add({ microseconds: 1 });
    expect([start.compare(next), next.compare(start), next.difference(start)]).toEqual([
      -1, 1, 0.001,
    ]);
    expect(start.equals('2024-02-01T12:00+13:00')).toBe(true);
    expect(start.difference('2024-02-01 00:30', 'hours')).toBe(-1.5);
    expect(() => start.difference(next, 'months' as never)).toThrow('is not a unit here');
  });

  it('reads back each form that it can write', () => {
    fc.assert(
      fc.property(instants, (instant) => {
        for (const form of [instant.toJSON(), instant.toISOString(), instant.toPostgres()]) {
          expect(DateTime.from(form)).toEqual(instant);
        }
      }),
      SEEDED,
    );
  });

  it('agrees with Date on offsets and differences', () => {
    const offsets = fc.constantFrom('+13:45', '-08:00', '+00:00', '-00:30');
    fc.assert(
      fc.property(dates, dates, offsets, (a, b, offset) => {
        const text = a.toISOString().replace('Z', offset);
        expect(DateTime.from(text).toDate()).toEqual(new Date(text));
        const milliseconds = DateTime.from(a).difference(b);
        expect(milliseconds).toBe(a.getTime() - b.getTime());
        expect(DateTime.from(b).add({ milliseconds }).toDate()).toEqual(a);
      }),
      SEEDED,
    );
  });
});

describe('format', () => {
  it.each([
    [
      '2024-03-05 14:07:09',
      'YYYY YY MMMM MMM MM DD HH hh mm ss AMPM a',
      '2024 24 March Mar 03 05 14 02 07 09 PM PM',
    ],
    ['2024-05-05 00:30', 'hh:mm a, MMMM', '12:30 AM, May'],
    ['2024-12-05 12:00', 'hh AMPM', '12 PM'],
    ['2024-03-05 14:07', '[Day] DD [at HH $&] HH', 'Day 05 at HH $& 14'],
    ['2024-03-05', '[[]YYYY]', '[2024]'],
  ])('writes %s by %j', (text, pattern, written) => {
    expect(DateTime.from(text).format(pattern)).toBe(written);
  });

  it('takes a date for its midnight', () => {
    expect(DateOnly.from('2024-03-15').format('DD MMMM YYYY HH:mm')).toBe('15 March 2024 00:00');
  });

  it('refuses a quote that never ends', () => {
    expect(() => DateOnly.from('2024-03-15').format('DD [of MMMM')).toThrow(
      'has a "[" with no "]"',
    );
  });
});

it('gives the parts of an instant in UTC', () => {
  const { year, month, day, hour, minute, second, millisecond, microsecond } = DateTime.from(
    '2024-03-01T01:30:45.012345+02:00',
  );

  expect([year, month, day, hour, minute, second, millisecond, microsecond]).toEqual([
    2024, 2, 29, 23, 30, 45, 12, 345,
  ]);
});
