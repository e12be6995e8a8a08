import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { jest } from '@jest/globals';
import { RequestContext } from '@keel/platform';
import { describeOnAdapters } from '@keel/testing';
import { InternalServerErrorException, Logger, NotFoundException } from '@nestjs/common';
import fc from 'fast-check';
import { summarize, stackText } from '../src/failure/error-summary.js';
import { StormCounter } from '../src/log/storm-counter.js';
import { raise, startFailingApp, type FailingApp } from './failing-app.js';

afterEach(() => jest.restoreAllMocks());

describeOnAdapters('the log', (adapter) => {
  let app: FailingApp;
  beforeAll(async () => {
    app = await startFailingApp(adapter);
  });
  const entryFor = async (error: unknown) => {
    await app.fail(error);
    expect(app.errors()).toHaveLength(1);
    return app.errors()[0]!;
  };

  it("has one entry through Nest's Logger with the ids, the route and the causes", async () => {
    const spy = jest.spyOn(Logger.prototype, 'error');
    const cause = Object.assign(new Error('refused'), { code: 'ECONNREFUSED' });
    const { body } = await app
      .fail(new TypeError('no db', { cause }), '/run/42')
      .set('x-request-id', 'req-1');
    const fields = `errorId=${body.errorId} fingerprint=${app.failures[0]!.fingerprint}`;
    expect(spy).toHaveBeenCalledTimes(1);
    expect(app.logger.entries).toEqual([
      {
        level: 'error',
        message: `GET /run/42 failed with 500 [${fields} route=/run/:id requestId=req-1] TypeError: no db`,
        params: [
          expect.stringMatching(
            /^TypeError: no db\n {4}at [^]*\n {2}Caused by: Error \[ECONNREFUSED\]: refused\n {4}at /,
          ),
          'Recovery',
        ],
      },
    ]);
  });

  it('logs a 5xx HttpException under the id in its header, and no 4xx', async () => {
    const { headers } = await app.fail(new InternalServerErrorException());
    expect(app.errors()).toEqual([expect.stringContaining(`errorId=${headers['x-error-id']}`)]);
    await app.fail(new NotFoundException());
    expect(app.logger.entries).toEqual([]);
  });

  it('follows an error that an HttpException was given as its body', async () => {
    const wrapped = new TypeError('no db', { cause: new Error('refused') });
    expect(await entryFor(new InternalServerErrorException(wrapped))).toMatch(
      /Caused by: TypeError: no db\n {4}at [^]*Caused by: Error: refused/,
    );
  });

  it('prefers an assigned request id, and ignores a sent one that is not short and plain', async () => {
    await app
      .run((response) => {
        RequestContext.of((response.raw ?? response).req)!.requestId = 'assigned';
        throw new Error('boom');
      })
      .set('x-request-id', 'sent');
    expect(app.errors()[0]).toContain('requestId=assigned]');
    for (const id of ['x] errorId=forged', 'x'.repeat(129)]) {
      await app.fail(new Error('boom')).set('x-request-id', id);
      expect(app.errors()[0]).not.toContain('requestId');
    }
  });

  it("leaves out the request's secrets and an HTTP client's", async () => {
    const config = { headers: { Authorization: 'Bearer hunter2' }, url: '/v1?key=hunter2' };
    const cause = { message: 'upstream', config };
    await app
      .fail(Object.assign(new Error('status 401', { cause }), { config }), '/run/1?token=hunter2')
      .set('authorization', 'Bearer hunter2')
      .set('cookie', 'session=hunter2');
    expect(app.errors()[0]).toContain('Caused by: Object: upstream');
    expect(JSON.stringify(app.logger.entries)).not.toContain('hunter2');
  });

  it.each([
    ['no postgres://app:hunter2@db/shop', 'no postgres://app:***@db/shop'],
    ['no https://hunter2@example.com/x', 'no https://***@example.com/x'],
    ['GET https://example.com/a?key=hunter2 failed', 'GET https://example.com/a?*** failed'],
    ['GET https://example.com?hunter2', 'GET https://example.com?***'],
    ['host=db password=hunter2 port=1', 'host=db password=*** port=1'],
    ['sent {"Authorization":"Basic hunter2","a":1}', 'sent {"Authorization":***,"a":1}'],
    ['Cookie: a=hunter2; b=hunter2\nnext', 'Cookie: ***\\nnext'],
    ['bad Bearer hunter2hunter2', 'bad Bearer ***'],
    [`${'x'.repeat(975)} postgres://app:hunter2-and-more@db`, 'postgres://… (1010 characters)'],
  ])('masks the credentials in a message (%#)', async (message, shown) => {
    const entry = await entryFor(new Error('outer', { cause: new Error(message) }));
    expect(entry).toContain(shown);
    expect(entry).not.toContain('hunter2');
  });

  it('lets no message forge a line, a frame or a colour', async () => {
    const forged = 'x\r\n[Nest] 1 LOG forged\u001b[31m\u2028\n    at forged (a.js:1:1)';
    const entry = await entryFor(Object.assign(new Error(forged), { code: 'a\nforged' }));
    expect(entry).toContain(String.raw`x\r\n[Nest] 1 LOG forged\u001b[31m\u2028\n`);
    expect(entry.split('\n').filter((line) => line.includes('forged'))).toHaveLength(2);
  });

  it('follows an AggregateError, and bounds a long or circular chain', async () => {
    const members = await entryFor(new AggregateError([new Error('v4'), new Error('v6')]));
    expect(members.match(/Caused by: .*/g)).toEqual([
      'Caused by: Error: v4',
      'Caused by: Error: v6',
    ]);

    const loop = new Error('loop');
    loop.cause = new Error('back', { cause: loop });
    expect((await entryFor(loop)).match(/Caused by/g)).toHaveLength(1);

    const endless = (): object => ({
      get cause() {
        return endless();
      },
    });
    const causes = (await entryFor(endless())).match(/Caused by: .*/g);
    expect(causes).toEqual([...Array(8).fill('Caused by: Object'), 'Caused by: …']);
  });

  it('shortens the entries of a storm for a minute, and still reports each failure', async () => {
    const published: unknown[] = [];
    const listener = (failure: unknown) => published.push(failure);
    subscribe('nest-keel:recovery:failure', listener);
    const now = jest.spyOn(Date, 'now').mockReturnValue(Date.now());
    let order = 0;
    const storm = () => raise(new Error(`order ${(order += 7)} of "${'a'.repeat(order)}" is lost`));
    const ids = [(await app.run(storm)).body.errorId];
    while (ids.length < 12) ids.push((await app.http.get('/run/1')).body.errorId);
    unsubscribe('nest-keel:recovery:failure', listener);

    const { fingerprint } = app.failures[0]!;
    expect(app.errors()).toEqual(
      ids.map((id) => expect.stringContaining(`errorId=${id} fingerprint=${fingerprint}`)),
    );
    const hasStack = app.errors().map((entry) => entry.includes('\n'));
    expect(hasStack).toEqual(ids.map((_id, index) => index < 5));
    expect(app.errors()[11]).toContain('repeat=12]');
    expect(app.failures.map(({ errorId }) => errorId)).toEqual(ids);
    expect(published).toEqual(app.failures);
    expect(await entryFor(new Error('another error'))).toContain('\n    at ');

    now.mockReturnValue(Date.now() + 60_000);
    await app.run(storm);
    expect(app.errors()[0]).toContain('\n    at ');
  });

  it('tells errors apart by type, code, wording, place and root cause', async () => {
    const make = (message: string, fields = {}) => Object.assign(new Error(message), fields);
    const errors = [
      make('a'),
      make('b'),
      make('a', { name: 'Other' }),
      make('a', { code: '23505' }),
      make('a', { cause: 'disk' }),
      new Error('a'),
    ];
    const fingerprints = new Set();
    for (const error of errors) {
      await app.fail(error);
      fingerprints.add(app.failures[0]!.fingerprint);
    }
    expect(fingerprints.size).toBe(errors.length);
  });

  it('stays empty with logging off, while reporters go on', async () => {
    const quiet = await startFailingApp(adapter, { logging: 'false' });
    await quiet.fail(new Error('boom')).expect(500);
    expect(quiet.logger.entries).toEqual([]);
    expect(quiet.failures).toHaveLength(1);
  });
});

it('remembers no more than 1,000 errors', () => {
  const storms = new StormCounter();
  for (let index = 0; index <= 1000; index += 1) storms.count(`error ${index}`);
  expect([storms.count('error 1'), storms.count('error 0')]).toEqual([2, 1]);
});

it('describes any value with no control character and no line at the margin', () => {
  const text = fc.string({ unit: fc.constantFrom('\n', '\r', '\u001b', '\u0085', ' at ', 'a') });
  const fields = { name: text, message: text, code: text, stack: text, cause: fc.anything() };
  fc.assert(
    fc.property(fc.oneof(fc.anything(), fc.record(fields)), (value) => {
      const [first, ...rest] = stackText(summarize(value)).split('\n');
      expect([first, ...rest].join('')).not.toMatch(/\p{Cc}/u);
      for (const line of rest) expect(line).toMatch(/^( {4}at| {2}Caused by:)/);
    }),
    { seed: 6, numRuns: 300 },
  );
});
