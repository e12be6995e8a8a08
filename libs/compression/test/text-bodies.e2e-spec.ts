import { describeOnAdapters, gate } from '@keel/testing';
import { CompressionModule, type CompressionOptions } from 'nest-keel/compression';
import { decoded, noise, text } from './bodies.js';
import { fetchAs, scriptedApp, useEvents, type Handler } from './servers.js';

const encoded = useEvents('encoded');

describeOnAdapters('text bodies, which share one buffer', (adapter) => {
  const start = (options: CompressionOptions = {}) =>
    scriptedApp(adapter, { imports: [CompressionModule.forRoot(options)] });

  /** Ends every response in one turn, so that each is still under way when the next begins. */
  async function endTogether(options: CompressionOptions, bodies: string[], begin?: Handler) {
    const app = await start(options);
    const all = gate();
    let arrived = 0;
    const url = (body: string) =>
      app.serve(async (res, req) => {
        // It stands for a full socket, which keeps the bytes that it was given.
        const { socket } = req;
        const write = socket._writev!.bind(socket);
        socket._writev = (chunks, done) => void setImmediate(write, chunks, done);
        res.setHeader('Content-Type', 'text/plain');
        begin?.(res, req);
        if (++arrived === bodies.length) all.open();
        await all.opened;
        res.end(body);
      });
    const responses = await Promise.all(bodies.map((body) => fetchAs(url(body))));
    expect(responses.map((each, index) => String(decoded(each)) === bodies[index])).not.toContain(
      false,
    );
    return responses.map(({ headers }) => headers['content-encoding']);
  }

  const several = (make: (seed: number) => string) => [1, 2, 3, 4].map(make);
  const vias = () => [...new Set(encoded.map(({ via }) => via))];

  it.each([
    ['inline', 20_000],
    ['pool', 100_000],
  ])('stay apart when compressed %s', async (via, size) => {
    await endTogether(
      {},
      several((seed) => text(size, seed)),
    );
    expect(vias()).toEqual([via]);
  });

  it('stay apart as the ends of streams', async () => {
    const bodies = several((seed) => text(20_000, seed));
    await endTogether({}, bodies, (res) => res.flushHeaders());
    expect(vias()).toEqual(['stream']);
  });

  it('stay apart when they would not shrink', async () => {
    const bodies = several((seed) => noise(12, seed).toString('hex'));
    expect(await endTogether({ threshold: 1 }, bodies)).toEqual(bodies.map(() => undefined));
  });

  it('stay apart when they turn out short after the head', async () => {
    const bodies = several((seed) => text(500, seed));
    const codings = await endTogether({}, bodies, (res) => res.writeHead(200));
    expect(codings).toEqual(bodies.map(() => undefined));
  });

  it('are whole at three bytes a character, on both sides of its size', async () => {
    await endTogether({}, ['€'.repeat(256 * 1024), '€'.repeat(256 * 1024 + 1), '😀'.repeat(5000)]);
    expect(encoded.map(({ originalBytes }) => originalBytes).sort()).toEqual([
      20_000, 786_432, 786_435,
    ]);
  });
});
