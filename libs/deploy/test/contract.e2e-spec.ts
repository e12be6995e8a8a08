import { freePort } from '@keel/testing';
import fc from 'fast-check';
import { callContract } from './call-contract.js';
import { configFile, failureOf, launch } from './servers.js';

import { shopModule, shopYaml } from './shop/shop.module.js';
import { UserService } from './shop/user.service.js';

describe.each([
  ['monolith', 'express', false],
  ['monolith', 'fastify', true],
  ['split', 'express', false],
  ['split', 'express', true],
  ['split', 'fastify', false],
  ['split', 'fastify', true],
])(
  'a call in the %s deployment (%s, envelope and serializer: %s)',
  (deployment, adapter, dressed) => {
    let caller;
    let callee;
    const users = () => caller.app.get(UserService);

    beforeAll(async () => {
      const config = configFile(shopYaml(await freePort()));
      const run = (server) => launch(shopModule({ config, server, dressed }), adapter);
      callee = await run(deployment === 'split' ? 'split.users' : 'monolith.all');
      caller = deployment === 'split' ? await run('split.orders') : callee;
    });

    callContract(users);

    it('gives an outside client plain JSON', async () => {
      const { body, type } = await callee.http.get('/api/users/1').expect(200);

      expect(type).toBe('application/json');
      expect(dressed ? body.data : body).toMatchObject({
        tier: dressed ? 'gold' : 3,
        balance: '199.90',
        born: '1990-12-10',
        createdAt: '2024-01-02T03:04:05.678Z',
        visits: '18446744073709551616',
      });
    });

    it("logs a callee's bug, and keeps its text from the caller's client", async () => {
      const error = await failureOf(users().fail({ kind: 'bug' }));

      expect(JSON.stringify(error.getResponse())).not.toContain('hunter2');
      const logged = caller.logger.entries.filter(({ level }) => level === 'error');
      expect(logged.map(({ message, params }) => `${message} ${params}`).join()).toContain(
        'hunter2',
      );
    });

    it('says once which exception class is not listed', async () => {
      await failureOf(users().fail({ kind: 'unlisted' }));

      const warnings = caller.logger.messages('warn').filter((line) => line.includes('Unlisted'));
      expect(warnings).toEqual([expect.stringContaining('list it in the "errors"')]);
    });

    if (dressed) return;

    it('writes a Map and a Set for an outside client', async () => {
      const expected = { map: { a: '1970-01-01T00:00:00.005Z' }, set: ['1'] };
      await callee.http.get('/api/samples/collections').expect(200, expected);
    });

    it('refuses a function in a result', async () => {
      expect((await failureOf(users().sample({ kind: 'function' }))).getStatus()).toBe(500);
    });

    it('keeps __proto__ and constructor as keys of a result', async () => {
      const result = await users().sample({ kind: 'proto' });

      expect(JSON.stringify(result)).toBe('{"__proto__":{"admin":true},"constructor":1}');
    });

    it("fills a list's holes with undefined", async () => {
      const list = Object.assign([], { 1: 'second' });
      const { extra } = await users().create({ email: 'ada@example.com', extra: { list } });

      expect(Object.values(extra.list)).toEqual([undefined, 'second']);
    });

    it('returns any data unchanged, and any text as an id', async () => {
      const key = fc.constantFrom('a', 'b', '$keel', 'value', '');
      const data = fc.anything({ key, withBigInt: true, withDate: true, maxDepth: 3 });
      const id = fc.string({ unit: 'grapheme', maxLength: 6 }).map((text) => `x${text}`);
      const property = fc.asyncProperty(data, id, async (value, text) => {
        const { extra } = await users().create({ email: 'ada@example.com', extra: { value } });
        expect(fc.stringify(extra)).toBe(fc.stringify({ value }));
        expect(await users().getById({ id: text })).toEqual({ id: text });
      });
      await fc.assert(property, { seed: 10, numRuns: 60 });
    });
  },
);
