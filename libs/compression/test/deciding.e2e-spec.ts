import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { BadRequestException, Controller, Get, Header, Res, StreamableFile } from '@nestjs/common';
import { describeOnAdapters, rawRequest } from '@keel/testing';
import { CompressionModule } from 'nest-keel/compression';
import { codings, decoded, hasZstd, noise, text } from './bodies.js';
import { fetchAs, scriptedApp, sends } from './servers.js';

const BODY = text(5000);

@Controller()
class OrdersController {
  @Get('json')
  json() {
    return { orders: BODY };
  }

  @Get('small')
  small() {
    return { ok: true };
  }

  @Get('tagged')
  @Header('ETag', '"v1"')
  @Header('Vary', 'Origin')
  tagged() {
    return { orders: BODY };
  }

  @Get('res')
  res(@Res() response: any) {
    response.send({ orders: BODY });
  }

  @Get('error')
  error() {
    throw new BadRequestException(BODY);
  }

  @Get('file')
  file() {
    const source = Readable.from([Buffer.from(text(300_000))]);
    return new StreamableFile(source, { type: 'text/csv', length: 300_000 });
  }
}

describeOnAdapters('deciding', (adapter) => {
  let app: Awaited<ReturnType<typeof scriptedApp>>;
  beforeAll(async () => {
    app = await scriptedApp(adapter, {
      controllers: [OrdersController],
      imports: [
        CompressionModule.forRoot({
          excludedContentTypes: ['Text/Calendar', 'font/*'],
          filter: (request, response) => {
            if (!response.hasHeader('content-type')) return false;
            if (request.headers['x-filter'] === 'throw') throw new Error('broken filter');
            return request.headers['x-filter'] !== 'no';
          },
        }),
      ],
    });
  });

  describe('negotiation', () => {
    it.each(codings)('sends a handler’s JSON as %s, with its length', async (coding) => {
      const response = await fetchAs(`${app.url}/json`, coding);
      expect(response.headers).toMatchObject({
        'content-encoding': coding,
        'content-length': String(response.body.length),
        vary: 'Accept-Encoding',
      });
      expect(response.body.length).toBeLessThan(BODY.length / 3);
      expect(JSON.parse(String(decoded(response)))).toEqual({ orders: BODY });
    });

    it.each([
      ['gzip, deflate, br, zstd', codings[0]],
      ['zstd', hasZstd ? 'zstd' : undefined],
      ['deflate, gzip', 'gzip'],
      ['br;q=0.5, gzip', 'gzip'],
      ['br;q=0.001, gzip;q=0', 'br'],
      ['GZip', 'gzip'],
      ['BR;Q=0, gzip ; q=0.2', 'gzip'],
      ['x-gzip', 'gzip'],
      ['*', codings[0]],
      ['zstd;q=0, br;q=0, gzip;q=0, *', 'deflate'],
      ['gzip;q=0, *', codings[0]],
      ['*, zstd;q=0, br;q=0.000, gzip;q=0, deflate;q=0', undefined],
      ['*;q=0', undefined],
      ['*;q=0, gzip', 'gzip'],
      ['identity', undefined],
      ['identity, gzip', 'gzip'],
      ['identity, gzip;q=0.5', undefined],
      ['identity;q=0, gzip;q=0.1', 'gzip'],
      ['gzip;q=nonsense', undefined],
      ['compress, sdch', undefined],
      [',, gzip ,', 'gzip'],
      ['', undefined],
    ])('answers "%s" with %s', async (header, coding) => {
      const response = await fetchAs(app.serve(sends(BODY)), header);
      expect(response.headers['content-encoding']).toBe(coding);
      expect(response.headers.vary).toBe('Accept-Encoding');
      expect(response.headers['content-length']).toBe(String(response.body.length));
      expect(String(decoded(response))).toBe(BODY);
    });

    it.each(['text/html; charset=utf-8', 'text/css', 'application/xml'])(
      'prefers brotli for %s, where zstd would send more',
      async (type) => {
        const url = app.serve(sends(BODY, { 'Content-Type': type }));
        const response = await fetchAs(url, 'gzip, deflate, br, zstd');
        expect(response.headers['content-encoding']).toBe('br');
      },
    );

    it.each([
      [8192, 'gzip, deflate, br', 'gzip'],
      [8193, 'gzip, deflate, br', 'br'],
      [8192, 'gzip;q=0.9, br', 'br'],
      [8192, 'gzip, deflate, br, zstd', hasZstd ? 'zstd' : 'gzip'],
    ])('answers for %i bytes of JSON and "%s" with %s', async (size, header, coding) => {
      const url = app.serve(sends(text(size), { 'Content-Type': 'application/json' }));
      const [whole, head] = [await fetchAs(url, header), await fetchAs(url, header, {}, 'HEAD')];
      expect(whole.headers['content-encoding']).toBe(coding);
      expect(head.headers['content-encoding']).toBe(coding);
    });

    it('uses no coding for a client that names none', async () => {
      const { headers, body } = await rawRequest(app.serve(sends(BODY)));
      expect(headers['content-encoding']).toBeUndefined();
      expect(headers.vary).toBe('Accept-Encoding');
      expect(String(body)).toBe(BODY);
    });
  });

  describe('what is compressed', () => {
    it.each([
      'text/html; charset=utf-8',
      'TEXT/CSS',
      'application/javascript',
      'application/problem+json',
      'application/vnd.acme.v2+json;version=2',
      'application/atom+xml',
      'application/x-ndjson',
      'application/yaml',
      'application/wasm',
      'image/svg+xml',
    ])('compresses %s', async (type) => {
      const { headers } = await fetchAs(app.serve(sends(BODY, { 'Content-Type': type })));
      expect(headers['content-encoding']).toBe('gzip');
    });

    it.each([
      ...[
        'image/png',
        'image/bmp',
        'video/mp4',
        'audio/wav',
        'application/zip',
        'application/gzip',
        'application/x-tar',
        'application/octet-stream',
        'font/woff2',
        'text/calendar; charset=utf-8',
        'font/ttf',
      ].map((type) => ['Content-Type', type] as const),
      ['Cache-Control', 'public, No-Transform, max-age=5'] as const,
    ])('leaves alone %s: %s', async (name, value) => {
      const url = app.serve(sends(BODY, { [name]: value, ETag: '"v1"' }));
      const { headers, body } = await fetchAs(url);
      expect(headers).toMatchObject({ etag: '"v1"', 'content-length': '5000' });
      expect(headers).not.toHaveProperty('content-encoding');
      expect(headers).not.toHaveProperty('vary');
      expect(String(body)).toBe(BODY);
    });

    it('leaves alone a body with no type', async () => {
      const { body } = await fetchAs(app.serve((res) => res.end(BODY)));
      expect(String(body)).toBe(BODY);
    });

    it('leaves alone what is already encoded, but not "identity"', async () => {
      const packed = gzipSync(noise(3000));
      const encoded = await fetchAs(app.serve(sends(packed, { 'Content-Encoding': 'gzip' })), 'br');
      expect(encoded.headers['content-encoding']).toBe('gzip');
      expect(encoded.body.equals(packed)).toBe(true);
      const plain = await fetchAs(app.serve(sends(BODY, { 'Content-Encoding': 'identity' })), 'br');
      expect(plain.headers['content-encoding']).toBe('br');
    });

    it.each([
      [204, undefined],
      [205, undefined],
      [206, 'Accept-Encoding'],
      [304, 'Accept-Encoding'],
    ])('leaves alone a %i', async (status, vary) => {
      const response = await fetchAs(app.serve(sends(BODY, {}, status)));
      expect(response.status).toBe(status);
      expect(response.headers['content-encoding']).toBeUndefined();
      expect(response.headers.vary).toBe(vary);
    });

    it.each([
      [text(1023), undefined],
      [text(1024), 'gzip'],
      ['é'.repeat(512), 'gzip'],
    ])('starts at 1024 bytes (%#)', async (body, coding) => {
      const inPieces = app.serve((res) => {
        res.setHeader('Content-Type', 'text/plain');
        res.write(body.slice(0, 10));
        res.end(body.slice(10));
      });
      for (const url of [app.serve(sends(body)), inPieces]) {
        const response = await fetchAs(url);
        expect(response.headers['content-encoding']).toBe(coding);
        expect(String(decoded(response))).toBe(body);
      }
    });

    it('sends small JSON as it is', async () => {
      await app.http
        .get('/small')
        .expect('Content-Length', '11')
        .expect('Vary', 'Accept-Encoding')
        .expect(200, { ok: true });
    });

    it.each([2000, 200_000])('sends the original of %i bytes that would grow', async (size) => {
      const original = noise(size);
      const { headers, body } = await fetchAs(app.serve(sends(original, { ETag: '"v1"' })));
      expect(headers).toMatchObject({
        'content-length': String(size),
        etag: '"v1"',
        vary: 'Accept-Encoding',
      });
      expect(headers).not.toHaveProperty('content-encoding');
      expect(body.equals(original)).toBe(true);
    });

    it('obeys the filter, and survives one that throws', async () => {
      for (const order of ['no', 'throw']) {
        const { status, body } = await fetchAs(`${app.url}/json`, 'gzip', { 'x-filter': order });
        expect([status, JSON.parse(String(body))]).toEqual([200, { orders: BODY }]);
      }
      expect(app.logger.messages('error')).toEqual([
        'The filter threw, so the response is not compressed.',
      ]);
    });

    it.each([
      ['res', 200, JSON.stringify({ orders: BODY })],
      ['error', 400, JSON.stringify({ message: BODY, error: 'Bad Request', statusCode: 400 })],
      ['file', 200, text(300_000)],
    ])('covers /%s', async (path, status, body) => {
      const response = await fetchAs(`${app.url}/${path}`, 'br');
      expect([response.status, response.headers['content-encoding']]).toEqual([status, 'br']);
      expect(String(decoded(response))).toBe(body);
    });
  });

  describe('headers', () => {
    it.each([
      ['Origin', 'Origin, Accept-Encoding'],
      [['Origin', 'Cookie'], 'Origin, Cookie, Accept-Encoding'],
      ['accept-encoding', 'accept-encoding'],
      ['*', '*'],
    ])('merges with Vary: %s', async (own, vary) => {
      const url = app.serve(sends(BODY, { Vary: own }));
      expect((await fetchAs(url)).headers.vary).toBe(vary);
      expect((await fetchAs(url, 'identity')).headers.vary).toBe(vary);
    });

    it('drops from a compressed response what described the original bytes', async () => {
      const own = { ETag: '"v1"', 'Accept-Ranges': 'bytes', 'Content-Digest': 'sha-256=:AA==:' };
      const url = app.serve(sends(BODY, own));
      const { headers } = await fetchAs(url);
      expect(headers.etag).toBe('W/"v1"');
      expect(headers).not.toHaveProperty('accept-ranges');
      expect(headers).not.toHaveProperty('content-digest');
      expect((await fetchAs(url, 'identity')).headers).toMatchObject({
        etag: '"v1"',
        'accept-ranges': 'bytes',
      });
      expect((await fetchAs(app.serve(sends(BODY, { ETag: 'W/"a"' })))).headers.etag).toBe('W/"a"');
    });

    it('gives 304 for the weakened ETag', async () => {
      const url = `${app.url}/tagged`;
      const { etag } = (await fetchAs(url)).headers;
      const again = await fetchAs(url, 'gzip', { 'if-none-match': `"v0", ${etag}` });
      expect([again.status, again.body.length]).toEqual([304, 0]);
      expect(again.headers).toMatchObject({ etag: 'W/"v1"', vary: 'Origin, Accept-Encoding' });
      expect(again.headers).not.toHaveProperty('content-encoding');
      expect(again.headers).not.toHaveProperty('content-length');
      expect((await fetchAs(url, 'gzip', { 'if-none-match': 'W/"v0"' })).status).toBe(200);
    });

    it('does not ask the filter about a 304 that has lost its type', async () => {
      const url = app.serve((res) => res.writeHead(304, { ETag: '"v1"' }).end());
      const { headers } = await fetchAs(url, 'gzip', { 'if-none-match': 'W/"v1"' });
      expect(headers).toMatchObject({ etag: 'W/"v1"', vary: 'Accept-Encoding' });
    });

    it.each([
      ['small', undefined],
      [BODY, 'gzip'],
    ])('judges HEAD by the body that end() is given (%#)', async (body, coding) => {
      const { headers } = await fetchAs(app.serve(sends(body)), 'gzip', {}, 'HEAD');
      expect(headers['content-encoding']).toBe(coding);
      expect(headers).not.toHaveProperty('content-length');
    });

    it.each(['json', 'file'])('states no length on HEAD /%s that GET contradicts', async (path) => {
      const head = await fetchAs(`${app.url}/${path}`, 'gzip', {}, 'HEAD');
      expect(head.headers).toMatchObject({ 'content-encoding': 'gzip', vary: 'Accept-Encoding' });
      expect(head.headers).not.toHaveProperty('content-length');
      await app.http.head(`/${path}`).expect(200);
    });

    it.each([
      ['json', 'identity'],
      ['small', 'gzip'],
    ])('keeps the length on HEAD /%s for %s', async (path, coding) => {
      const head = await fetchAs(`${app.url}/${path}`, coding, {}, 'HEAD');
      const { body } = await fetchAs(`${app.url}/${path}`, coding);
      expect(head.headers['content-length']).toBe(String(body.length));
      expect(head.headers).not.toHaveProperty('content-encoding');
    });

    const TYPE = 'text/plain';
    describe.each<[string, (res: any) => void]>([
      ['setHeader', (res) => res.setHeader('Content-Type', TYPE).setHeader('Content-Length', 5000)],
      [
        'an object',
        (res) => res.writeHead(200, { 'content-type': TYPE, 'CONTENT-LENGTH': '5000' }),
      ],
      ['a list', (res) => res.writeHead(200, ['Content-Type', TYPE, 'Content-Length', '5000'])],
      [
        'pairs after a message',
        (res) =>
          res.writeHead(200, 'Fine', [
            ['Content-Type', TYPE],
            ['Content-Length', '5000'],
          ]),
      ],
    ])('a Content-Length from %s', (_, writeHead) => {
      it('is replaced on a whole body', async () => {
        const response = await fetchAs(
          app.serve((res) => {
            writeHead(res);
            res.end(BODY);
          }),
        );
        expect(response.headers['content-encoding']).toBe('gzip');
        expect(response.headers['content-length']).toBe(String(response.body.length));
        expect(String(decoded(response))).toBe(BODY);
      });

      it('is dropped from a stream', async () => {
        const response = await fetchAs(
          app.serve((res) => {
            writeHead(res);
            res.flushHeaders();
            res.end(BODY);
          }),
        );
        expect(response.headers['content-encoding']).toBe('gzip');
        expect(response.headers).not.toHaveProperty('content-length');
        expect(String(decoded(response))).toBe(BODY);
      });
    });
  });
});
