import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { setImmediate as nextTurn } from 'node:timers/promises';
import zlib from 'node:zlib';
import { jest } from '@jest/globals';
import compression from 'compression';
import fc from 'fast-check';
import { describeOnAdapters, gate } from '@keel/testing';
import type { CompressionOptions } from 'nest-keel/compression';
import { codings, decoded, hasZstd, noise, text } from './bodies.js';
import { fetchAs, sends, useApp, useEvents, usePlainServer } from './servers.js';

const encoded = useEvents('encoded');
const vias = () => encoded.map(({ via }) => via);

describeOnAdapters('any sequence of writes', (adapter) => {
  const serve = useApp(adapter);
  const size = fc.oneof(
    { weight: 6, arbitrary: fc.nat(2000) },
    { weight: 1, arbitrary: fc.nat(200_000) },
  );
  const bytes = fc.oneof(
    fc.tuple(size, fc.nat(9)).map(([length, seed]) => Buffer.from(text(length, seed))),
    fc.tuple(size, fc.nat(9)).map(([length, seed]) => noise(length, seed)),
  );
  const chunk = fc.oneof(
    bytes.map((data) => ({ data, encoding: undefined })),
    fc.string({ unit: 'binary' }).map((data) => ({ data, encoding: 'utf16le' as const })),
    fc.string({ unit: 'binary' }).map((data) => ({ data, encoding: undefined })),
    bytes.map((data) => ({ data: data.toString('base64'), encoding: 'base64' as const })),
  );
  const script = fc.record({
    writes: fc.array(
      fc.tuple(chunk, fc.constantFrom('none', 'none', 'flush', 'callback', 'drain', 'turn')),
      { maxLength: 8 },
    ),
    last: fc.option(chunk),
    head: fc.constantFrom('implicit', 'explicit', 'flushed'),
    level: fc.constantFrom(-1, 1, 2, 5, 7),
    padding: fc.constantFrom(0, 0, 40),
    threshold: fc.constantFrom(0, 1024),
  });

  it.each(codings)('decodes from %s to the same bytes', async (coding) => {
    const property = fc.asyncProperty(script, async ({ writes, last, head, ...options }) => {
      const url = serve(options, async (res) => {
        res.setHeader('Content-Type', 'text/plain');
        if (head === 'explicit') res.writeHead(200);
        if (head === 'flushed') res.flushHeaders();
        for (const [{ data, encoding }, then] of writes) {
          const written = gate<unknown>();
          const hasRoom = res.write(
            data,
            encoding!,
            then === 'callback' ? written.open : undefined,
          );
          if (then === 'flush') res.flush();
          if (then === 'callback') await written.opened;
          if (then === 'drain' && !hasRoom) await once(res, 'drain');
          if (then === 'turn') await nextTurn();
        }
        res.end(last?.data, last?.encoding as BufferEncoding);
      });
      const chunks = [...writes.map(([each]) => each), ...(last ? [last] : [])];
      const expected = chunks.map(({ data, encoding }) => Buffer.from(data as string, encoding));
      expect(decoded(await fetchAs(url, coding)).equals(Buffer.concat(expected))).toBe(true);
    });
    await fc.assert(property, { seed: adapter.name === 'express' ? 5 : 6, numRuns: 40 });
    expect(vias()).toEqual(expect.arrayContaining(['inline', 'stream']));
  });
});

describe('levels', () => {
  const serve = usePlainServer();
  const body = Array.from({ length: 20 }, (_, seed) => text(1500 + seed, seed * 37)).join('');

  it.each(codings)('make %s smaller as they rise', async (coding) => {
    const size = async (level: CompressionOptions['level']) =>
      (await fetchAs(serve({ level }, sends(body)), coding)).body.length;
    expect(await size('smallest')).toBeLessThan(await size('fastest'));
    expect(await size('fastest')).toBe(await size(1));
    expect(await size('smallest')).toBe(await size(9));
    expect(await size('balanced')).toBe(await size(-1));
    expect(await size(undefined)).toBe(await size(-1));
    expect(await size(0)).toBe(body.length);
  });

  it.each(['gzip', 'br'])('by default send at most 5%% more %s than `compression`', async (as) => {
    const file = createRequire(import.meta.url).resolve('@octokit/webhooks-examples');
    const events = JSON.parse(readFileSync(file, 'utf8')).flatMap((kind: any) => kind.examples);
    for (const count of [1, 4, 12, 100]) {
      const json = sends(JSON.stringify(events.slice(0, count)), {
        'Content-Type': 'application/json',
      });
      const peer = serve({ level: 0 }, (res, req) => {
        void compression()(req as any, res as any, () => json(res));
      });
      const [ours, theirs] = [await fetchAs(serve({}, json), as), await fetchAs(peer, as)];
      expect(theirs.headers['content-encoding']).toBe(as);
      expect(ours.body.length / theirs.body.length).toBeLessThanOrEqual(1.05);
    }
  });

  it.each([
    ['gzip', 8 * 1024, 'text/html', 4],
    ['gzip', 8 * 1024 + 1, 'text/html', 5],
    ['gzip', 16 * 1024, 'text/html', 5],
    ['gzip', 16 * 1024 + 1, 'text/html', 6],
    ['br', 16 * 1024, 'application/json', 4],
    ['br', 16 * 1024, 'text/html', 6],
    ['br', 16 * 1024 + 1, 'application/json', 6],
  ])(
    'by default treat %s of %i bytes of %s as level %i does',
    async (coding, size, type, level) => {
      const sized = sends(Buffer.alloc(size, body), { 'Content-Type': type });
      const byDefault = await fetchAs(serve({}, sized), coding);
      expect(byDefault.body.equals((await fetchAs(serve({ level }, sized), coding)).body)).toBe(
        true,
      );
    },
  );

  it('are gzip’s own for gzip', async () => {
    const response = await fetchAs(serve({ level: 3 }, sends(body)));
    expect(response.body).toEqual(zlib.gzipSync(body, { level: 3 }));
  });

  it.each([1024, 1786, 1787, 3834, 3835, 16_122, 16_123])(
    'find a repeat from end to end of %i bytes, whatever window they get',
    async (size) => {
      const far = Buffer.concat([noise(200), noise(size - 400, 1), noise(200)]);
      const response = await fetchAs(serve({ level: 6 }, sends(far)));
      expect(response.body.length).toBe(zlib.gzipSync(far).length);
      expect(decoded(response)).toEqual(far);
    },
  );

  it.each([{ encodings: ['br', 'gzip'] }, { level: 'smallest' }] as const)(
    'leave short JSON to brotli under %j',
    async (options) => {
      const url = serve(options, sends(text(2000), { 'Content-Type': 'application/json' }));
      expect((await fetchAs(url, 'gzip, br')).headers['content-encoding']).toBe('br');
    },
  );

  it('begin a short deflate body with the byte that clients look for', async () => {
    expect((await fetchAs(serve({}, sends(text(2000))), 'deflate')).body[0]).toBe(0x78);
  });

  it('keep the zstd window within 8 MB, or send no zstd where Node has none', async () => {
    const url = serve({ level: 9 }, (res) => {
      res.writeHead(200, { 'Content-Type': 'text/plain' }).flushHeaders();
      res.end(body);
    });
    const { headers, body: frame } = await fetchAs(url, 'zstd');
    // RFC 8878 §3.1.1.1.2: the window descriptor is the sixth byte.
    const window = headers['content-encoding'] && 2 ** (10 + (frame[5]! >> 3));
    expect(window).toBe(hasZstd ? 4 * 1024 * 1024 : undefined);
  });
});

describeOnAdapters('whole bodies', (adapter) => {
  const serve = useApp(adapter);
  afterEach(() => void jest.restoreAllMocks());

  it('are compressed inline when small, and on the thread pool when large', async () => {
    const small = await fetchAs(serve({}, sends(text(64 * 1024))));
    const large = await fetchAs(serve({}, sends(text(64 * 1024 + 1))));
    await fetchAs(serve({ level: 'smallest' }, sends(text(10_000))));
    expect(vias()).toEqual(['inline', 'pool', 'pool']);
    expect(encoded[0]).toEqual({
      encoding: 'gzip',
      originalBytes: 64 * 1024,
      encodedBytes: small.body.length,
      via: 'inline',
    });
    expect(large.headers['content-length']).toBe(String(large.body.length));
  });

  it('stay inline for longer in brotli, which is quicker', async () => {
    for (const size of [128 * 1024, 128 * 1024 + 1])
      await fetchAs(serve({}, sends(text(size))), 'br');
    expect(vias()).toEqual(['inline', 'pool']);
  });

  describe('in a burst', () => {
    const overloads = useEvents('overload');

    /** Ends `count` responses in one turn of the event loop, once all have arrived. */
    async function burst(count: number, body: Buffer, afterEnd?: (all: any[]) => void) {
      const waiting: any[] = [];
      const ends = jest.spyOn((zlib as any).Gzip.prototype, 'end');
      let startedAtOnce = 0;
      const url = serve({ cache: false, level: 1 }, async (res) => {
        if (waiting.push(res) < count) return;
        waiting.forEach(sends(body));
        afterEnd?.(waiting);
        await Promise.resolve();
        startedAtOnce = ends.mock.calls.length;
      });
      const requests = Array.from({ length: count }, () => fetchAs(url));
      const responses = (await Promise.allSettled(requests)).flatMap((result) =>
        result.status === 'fulfilled' ? [result.value] : [],
      );
      return { responses, startedAtOnce, started: ends.mock.calls.length };
    }

    it('take two threads, and go uncompressed once 128 MB is waiting', async () => {
      const body = Buffer.alloc(16 * 1024 * 1024, 'a');
      const { responses, startedAtOnce } = await burst(11, body);
      expect(startedAtOnce).toBe(2);
      expect(vias()).toEqual(Array(10).fill('pool'));
      expect(overloads).toEqual([{ originalBytes: body.length }]);
      const plain = responses.filter(({ headers }) => !headers['content-encoding']);
      expect(plain.map((response) => response.body.equals(body))).toEqual([true]);
    });

    it.each([
      [256 * 1024, 16],
      [256 * 1024 + 1, 2],
    ])('of %i bytes in gzip start %i at once, and the rest in turn', async (size, atOnce) => {
      const { startedAtOnce } = await burst(18, Buffer.from(text(size)));
      expect(startedAtOnce).toBe(atOnce);
      expect(vias()).toEqual(Array(18).fill('pool'));
    });

    it('let a light one start once the heavy one ahead of it is abandoned', async () => {
      const waiting: any[] = [];
      const ends = jest.spyOn((zlib as any).Gzip.prototype, 'end');
      let started = 0;
      const url = serve({ cache: false }, async (res) => {
        if (waiting.push(res) < 4) return;
        waiting.forEach((each, index) => sends(text(index < 3 ? 300_000 : 100_000))(each));
        waiting[2].destroy().emit('close');
        for (let turn = 0; turn < 3; turn++) await Promise.resolve();
        started = ends.mock.calls.length;
      });
      await Promise.allSettled(Array.from({ length: 4 }, () => fetchAs(url)));
      expect(started).toBe(3);
    });

    it('give up their place when the client leaves', async () => {
      const { responses, started } = await burst(6, Buffer.from(text(300_000)), (all) => {
        for (const res of all.slice(2, 5)) res.destroy().emit('close');
      });
      expect([responses.length, started]).toEqual([3, 3]);
    });
  });
});

describeOnAdapters('the cache', (adapter) => {
  const serve = useApp(adapter);
  /** One URL and one ETag for whatever bodies come. */
  async function sendAll(options: CompressionOptions, bodies: (string | Buffer)[], as = ['gzip']) {
    const queue = [...bodies];
    const url = serve(options, (res) => sends(queue.shift()!, { ETag: '"same"' })(res));
    for (const [index, body] of bodies.entries()) {
      const response = await fetchAs(url, as[index % as.length]);
      expect(decoded(response).equals(Buffer.from(body))).toBe(true);
    }
    return vias();
  }
  const [a, b] = [text(10_000, 1), text(10_000, 2)];

  it('serves a body from its third time, by content and not by URL or ETag', async () => {
    expect(await sendAll({}, [a, a, a, b, a])).toEqual([
      'inline',
      'inline',
      'cache',
      'inline',
      'cache',
    ]);
  });

  it('serves large bodies too', async () => {
    expect(await sendAll({}, Array(3).fill(text(300_000)))).toEqual(['pool', 'pool', 'cache']);
  });

  it('keeps codings apart', async () => {
    expect(await sendAll({}, [a, a, a, a, a], ['gzip', 'br'])).toEqual([
      'inline',
      'inline',
      'inline',
      'cache',
      'cache',
    ]);
  });

  it('tells apart bodies that have one checksum', async () => {
    // Whatever ends in its own CRC-32 has the same CRC-32.
    const [first, second] = [a, b].map((body) => {
      const bytes = Buffer.from(`${body}....`);
      bytes.writeUInt32LE(zlib.crc32(body), body.length);
      return bytes;
    }) as [Buffer, Buffer];
    expect(zlib.crc32(first)).toBe(zlib.crc32(second));
    const seen = await sendAll({}, [first, first, first, second, first]);
    expect(seen.slice(2)).toEqual(['cache', 'inline', 'inline']);
  });

  it('is not misled by a buffer that the app changes', async () => {
    const shared = Buffer.from(a);
    const url = serve({}, sends(shared));
    for (const body of [a, a, a, b]) {
      shared.write(body);
      expect(String(decoded(await fetchAs(url)))).toBe(body);
    }
  });

  const others = Array.from({ length: 8 }, (_, index) => text(10_000, 10 + index));

  it('gives no room to bodies seen once', async () => {
    expect((await sendAll({ cache: '50kb' }, [a, a, ...others, a])).at(-1)).toBe('cache');
  });

  it('drops the least recently used to stay within its size', async () => {
    const repeated = others.flatMap((body) => [body, body]);
    const seen = await sendAll({ cache: '50kb' }, [a, a, ...repeated, others[7]!, a]);
    expect(seen.slice(-2)).toEqual(['cache', 'inline']);
  });

  it.each([false as const, '30kb'])('keeps no 10 kB body at size %s', async (cache) => {
    expect(await sendAll({ cache }, [a, a, a])).toEqual(['inline', 'inline', 'inline']);
  });
});

describeOnAdapters('padding', (adapter) => {
  const serve = useApp(adapter);

  describe.each(codings)('in %s', (coding) => {
    const body = text(3000);

    it.each([
      ['a whole body, cached or not', sends(body)],
      [
        'a stream',
        (res: any) => {
          res.writeHead(200, { 'Content-Type': 'text/plain' }).flushHeaders();
          res.end(body);
        },
      ],
    ])('gives %s every length in its range', async (_, handler) => {
      const url = serve({ padding: 5 }, handler);
      const lengths = new Set<number>();
      // A fair draw misses one of six lengths in 300 tries with a chance under 1e-22.
      for (let tries = 0; tries < 20 || (lengths.size < 6 && tries < 300); tries++) {
        const response = await fetchAs(url, coding);
        expect(String(decoded(response))).toBe(body);
        lengths.add(response.body.length);
      }
      expect([...lengths].map((length) => length - Math.min(...lengths)).sort()).toEqual([
        0, 1, 2, 3, 4, 5,
      ]);
    });

    it('is valid for fetch()', async () => {
      const url = serve({ padding: 1000 }, sends(body));
      const response = await fetch(url, { headers: { 'accept-encoding': coding } });
      expect([response.headers.get('content-encoding'), await response.text()]).toEqual([
        coding,
        body,
      ]);
    });
  });
});

describe('beside other wrappers', () => {
  const serve = usePlainServer();

  it.each([5000, 300_000])('`compression` does not pack %i bytes again', async (size) => {
    const url = serve({}, (res, req) => {
      void compression()(req as any, res as any, () => sends(text(size))(res));
    });
    expect(String(decoded(await fetchAs(url))) === text(size)).toBe(true);
  });

  it('sees the headers that an outer wrapper adds at the last moment', async () => {
    const url = serve({}, (res) => {
      const writeHead = res.writeHead.bind(res);
      res.writeHead = (status: number) => {
        res.setHeader('Cache-Control', 'no-transform');
        return writeHead(status);
      };
      sends(text(5000))(res);
    });
    expect((await fetchAs(url)).body).toHaveLength(5000);
  });

  it('lets a session store ask for the implicit head after an explicit one', async () => {
    const url = serve({}, (res: any) => {
      res.writeHead(200, { 'Content-Type': 'text/plain' });
      if (!res._header) res._implicitHeader();
      res.end(text(5000));
    });
    expect(String(decoded(await fetchAs(url)))).toBe(text(5000));
  });
});
