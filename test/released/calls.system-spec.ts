import { startCallee, startCaller, STYLES } from './calls/servers.js';
import { fixtureJson, RELEASES } from './releases.js';

const parsed = (body) => (body === '' ? undefined : JSON.parse(body));

/** What a released caller reads of a reply. Anything else may be added. */
function asRead({ status, headers, body }) {
  const type = headers['content-type'].split(';')[0];
  const json = parsed(body);
  if (type !== 'application/vnd.keel.v1+json') return { status, type, json };
  if (!('error' in json)) return { status, type, result: json.result };
  const record = ['classes', 'status', 'message', 'response', 'fields'];
  return { status, type, error: record.map((key) => json.error[key]) };
}

// The release read what it wrote itself, so it reads whatever is equal to that.
describe.each(RELEASES.flatMap((release) => STYLES.map((style) => [release, style])))(
  'beside a server of release %s, in a %s app',
  (release, style) => {
    const recordings = Object.entries<any>(fixtureJson(release, `calls/${style}.json`));

    describe.each(['express', 'fastify'])("today's server on %s", (adapter) => {
      let callee;
      beforeAll(async () => (callee = await startCallee(style, adapter)));
      afterAll(() => callee.close());

      it.each(recordings)('reads and answers as the release did: %s', async (_name, recorded) => {
        const { received, reply } = await callee.answer(recorded.request);
        expect(received).toEqual(recorded.received);
        expect(asRead(reply)).toEqual(asRead(recorded.reply));
      });
    });

    describe("today's caller", () => {
      let caller;
      beforeAll(async () => (caller = await startCaller(style)));
      afterAll(() => caller.close());

      it.each(recordings)('sends and reads as the release did: %s', async (name, recorded) => {
        const sent: unknown[] = [];
        const seen = await caller.call(name, (request) => {
          sent.push({ ...request, body: parsed(request.body) });
          return recorded.reply;
        });
        const { headers, body } = recorded.request;
        expect(sent).toEqual([
          { ...recorded.request, headers: expect.objectContaining(headers), body: parsed(body) },
        ]);
        expect(seen).toEqual({ outcome: recorded.outcome, passedOnAs: recorded.passedOnAs });
      });
    });
  },
);
