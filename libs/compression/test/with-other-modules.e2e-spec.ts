import { PassThrough } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import {
  BadRequestException,
  Controller,
  Get,
  Header,
  Param,
  StreamableFile,
} from '@nestjs/common';
import { describeOnAdapters, itFromNest } from '@keel/testing';
import { CompressionModule } from 'nest-keel/compression';
import { CorsModule } from 'nest-keel/cors';
import { RecoveryModule } from 'nest-keel/recovery';
import { decoded, text } from './bodies.js';
import { fetchAs, open, scriptedApp, useEvents } from './servers.js';

const ORIGIN = 'https://shop.example';
const BODY = text(5000);
let source: PassThrough;

@Controller()
class OrdersController {
  @Get('orders/:size')
  @Header('ETag', '"v1"')
  orders(@Param('size') size: string) {
    return { orders: text(Number(size)) };
  }

  @Get('refused')
  refused() {
    throw new BadRequestException(BODY);
  }

  @Get('file')
  file() {
    return new StreamableFile(source, { type: 'text/plain' });
  }
}

describeOnAdapters('with CORS and recovery', (adapter) => {
  describe.each(['first', 'last'])('imported %s', (place) => {
    const encoded = useEvents('encoded');
    let app: Awaited<ReturnType<typeof scriptedApp>>;
    beforeAll(async () => {
      const imports = [
        CompressionModule.forRoot(),
        CorsModule.forRoot({ origin: [ORIGIN] }),
        RecoveryModule.forRoot(),
      ];
      if (place === 'last') imports.reverse();
      app = await scriptedApp(adapter, { imports, controllers: [OrdersController] });
    });

    async function get(path: string, extra = {}) {
      const response = await fetchAs(`${app.url}/${path}`, 'gzip', { origin: ORIGIN, ...extra });
      const { headers } = response;
      expect(headers['access-control-allow-origin']).toBe(ORIGIN);
      expect(headers.vary!.split(', ').sort()).toEqual(['Accept-Encoding', 'Origin']);
      return response;
    }

    async function getThrice(size: number) {
      for (let count = 0; count < 3; count++) {
        const response = await get(`orders/${size}`);
        expect(JSON.parse(String(decoded(response))).orders === text(size)).toBe(true);
      }
    }

    const keepsHeaders = (size: number, via: string) => async () => {
      await getThrice(size);
      expect(encoded.map((event) => event.via)).toEqual([via, via, 'cache']);
    };

    it('keeps both sets of headers on 5000 bytes, cached or not', keepsHeaders(5000, 'inline'));

    const large = 'keeps both sets of headers on 300000 bytes, cached or not';
    if (adapter.name === 'express') {
      it(large, keepsHeaders(300_000, 'pool'));
    } else {
      // An older Nest's Fastify writes a body and then ends it, which makes a large one a stream.
      itFromNest(['11.2.14', '12.0.1'], large, keepsHeaders(300_000, 'pool'));
      it('keeps them on 300000 bytes however Fastify writes them', () => getThrice(300_000));
    }

    it('keeps them on a 304 and on a stream', async () => {
      expect((await get('orders/5000', { 'if-none-match': 'W/"v1"' })).status).toBe(304);
      source = new PassThrough().end(text(300_000));
      expect((await get('file')).headers['content-encoding']).toBe('gzip');
    });

    it('compresses an error reply', async () => {
      const response = await get('refused');
      expect([response.status, response.headers['content-encoding']]).toEqual([400, 'gzip']);
      expect(JSON.parse(String(decoded(response))).message).toBe(BODY);
    });

    it('cuts a stream whose source fails', async () => {
      source = new PassThrough();
      source.write(BODY);
      const response = await open(`${app.url}/file`);
      source.destroy(new Error('disk failed'));
      await expect(buffer(response)).rejects.toThrow('aborted');
    });

    it('cuts a reply whose handler throws while its head is held', async () => {
      const url = app.serve((res) => {
        res.writeHead(200, { 'Content-Type': 'text/plain' }).write(BODY);
        throw new Error('midway');
      });
      await expect(fetchAs(url)).rejects.toThrow(/aborted|socket hang up/);
    });

    it('completes a reply whose handler throws while it is on the thread pool', async () => {
      const body = text(300_000, 1);
      const url = app.serve((res) => {
        res.writeHead(200, { 'Content-Type': 'text/plain' }).end(body);
        throw new Error('afterwards');
      });
      expect(String(decoded(await fetchAs(url))) === body).toBe(true);
    });
  });
});
