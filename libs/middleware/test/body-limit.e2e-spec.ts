import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import fastifyCompress from '@fastify/compress';
import { nodeRequest } from '@keel/platform';
import { describeOnAdapters, eventually, gate, rawRequest } from '@keel/testing';
import { Body, Controller, Post, Req, Res, UseInterceptors } from '@nestjs/common';
import { AnyFilesInterceptor } from '@nestjs/platform-express';
import { NamedMiddlewareModule, UseMiddleware } from 'nest-keel/middleware';

const JSON_TYPE = { 'Content-Type': 'application/json' };
const STREAM_TYPE = { 'Content-Type': 'application/octet-stream' };
const CHUNKED = { 'Transfer-Encoding': 'chunked' };
const MB = 2 ** 20;

const jsonOf = (bytes) => JSON.stringify({ a: 'x'.repeat(bytes - 8) });

describeOnAdapters('body_limit', ({ name, start }) => {
  const streamed = [];
  const detached = gate();

  @Controller()
  class UploadController {
    @Post(['plain', 'skipped/:id'])
    plain(@Body() body) {
      return { length: body.a.length };
    }

    @Post('large')
    @UseMiddleware('body-limit max_size=2mb')
    large(@Body() body, @Req() request) {
      return { length: (body.a ?? body).length, raw: request.rawBody.length };
    }

    @Post('default')
    @UseMiddleware('body_limit')
    byDefault() {
      return 'ok';
    }

    @Post('stream')
    async stream(@Req() request) {
      streamed.push('reading');
      const outcome = await buffer(nodeRequest(request)).then(
        ({ length }) => length,
        (error: unknown) => Object(error).status,
      );
      streamed.push(outcome);
      return { outcome };
    }

    @Post('files')
    @UseInterceptors(AnyFilesInterceptor())
    files() {
      return 'stored';
    }

    @Post('detached')
    detached(@Req() request, @Res() _response) {
      nodeRequest(request).resume();
      setImmediate(detached.open);
    }
  }

  let url;
  beforeAll(async () => {
    ({ url } = await start({
      imports: [
        NamedMiddlewareModule.forRoot({
          use: ['body_limit max_size=1kb, skip_on_path=/skipped/*'],
        }),
      ],
      controllers: [UploadController],
      options: { rawBody: true },
      setup: (app) => {
        if (name === 'express') return app.useBodyParser('text', { type: 'text/csv' });
        // In Nest 11, any useBodyParser() on Fastify keeps the default parsers out.
        app.getHttpAdapter().registerParserMiddleware(undefined, true);
        app.useBodyParser('text/csv');
        const fastify = app.getHttpAdapter().getInstance();
        fastify.addContentTypeParser(STREAM_TYPE['Content-Type'], (_request, _body, done) =>
          done(null),
        );
        return app.register(fastifyCompress);
      },
    }));
  });

  const post = (path, body, headers = {}) =>
    rawRequest(`${url}${path}`, {
      method: 'POST',
      body,
      headers: { Connection: 'keep-alive', ...JSON_TYPE, ...headers },
    });
  const statusOf = async (...args) => (await post(...args)).status;
  const begin = (path, headers) => {
    const client = httpRequest(`${url}${path}`, { method: 'POST', headers, agent: false }).on(
      'error',
      () => undefined,
    );
    client.flushHeaders();
    return client;
  };
  /** The status of the reply to a body that never ends. */
  const statusMidway = async (path, headers, sent = '') => {
    const client = begin(path, headers);
    client.write(sent);
    const [response] = await once(client, 'response');
    client.destroy();
    return response.statusCode;
  };

  it.each([
    ['a declared length', {}],
    ['chunks', CHUNKED],
  ])('is exact to the byte with %s', async (_title, headers) => {
    expect(await statusOf('/plain', jsonOf(1024), headers)).toBe(201);
    expect(await statusOf('/plain', jsonOf(1025), headers)).toBe(413);
    expect(await statusOf('/stream', 'x'.repeat(1024), { ...STREAM_TYPE, ...headers })).toBe(201);
    expect(await statusOf('/stream', 'x'.repeat(1025), { ...STREAM_TYPE, ...headers })).toBe(413);
  });

  it('refuses a declared length before any of the body comes, on no route too', async () => {
    expect(await statusMidway('/plain', { ...JSON_TYPE, 'Content-Length': 1025 })).toBe(413);
    expect(await statusMidway('/nowhere', { ...JSON_TYPE, 'Content-Length': 1025 })).toBe(413);
    expect(await statusMidway('/default', { ...JSON_TYPE, 'Content-Length': 10 * MB + 1 })).toBe(
      413,
    );
  });

  it('refuses chunks without waiting for their end', async () => {
    expect(await statusMidway('/plain', JSON_TYPE, jsonOf(2000))).toBe(413);
    expect(await statusMidway('/stream', STREAM_TYPE, jsonOf(2000))).toBe(413);
  });

  it('fails a stream that the handler is reading, and never ends it cleanly', async () => {
    streamed.length = 0;
    const client = begin('/stream', STREAM_TYPE);
    client.write('x'.repeat(1000));
    await eventually(() => expect(streamed).toEqual(['reading']));
    client.end('x'.repeat(25));
    const [response] = await once(client, 'response');
    expect(response.resume().statusCode).toBe(413);
    await eventually(() => expect(streamed).toEqual(['reading', 413]));
  });

  it('closes the connection when a handler with @Res() reads too much after it has returned', async () => {
    const client = begin('/detached', STREAM_TYPE);
    await detached.opened;
    client.write('x'.repeat(1025));
    const [error] = await once(client, 'error');
    expect(error.code).toBe('ECONNRESET');
  });

  if (name === 'express') {
    it("holds multer's uploads to the limit", async () => {
      const headers = { ...CHUNKED, 'Content-Type': 'multipart/form-data; boundary=b' };
      const form = (bytes) =>
        `--b\r\nContent-Disposition: form-data; name="f"; filename="f"\r\n\r\n${'x'.repeat(bytes)}\r\n--b--\r\n`;
      expect(await statusOf('/files', form(500), headers)).toBe(201);
      expect(await statusOf('/files', form(200_000), headers)).toBe(413);
    });
  }

  it('counts a compressed body as it is when inflated', async () => {
    const gzip = { 'Content-Encoding': 'gzip' };
    expect(await statusOf('/plain', gzipSync(jsonOf(1024)), gzip)).toBe(201);
    expect(await statusOf('/plain', gzipSync(jsonOf(50_000)), gzip)).toBe(413);
    expect(await statusOf('/large', gzipSync(jsonOf(2 * MB)), gzip)).toBe(201);
    expect(await statusOf('/large', gzipSync(jsonOf(2 * MB + 1)), gzip)).toBe(413);
  });

  it("raises the limit of each parser for one route, and keeps the parser's other options", async () => {
    const answerTo = async (...args) => JSON.parse(String((await post('/large', ...args)).body));
    const form = { 'Content-Type': 'application/x-www-form-urlencoded' };
    const raw = 2 * MB;
    expect(await answerTo(jsonOf(raw))).toEqual({ length: raw - 8, raw });
    expect(await answerTo(jsonOf(raw), CHUNKED)).toEqual({ length: raw - 8, raw });
    expect(await answerTo(`a=${'x'.repeat(raw - 2)}`, form)).toEqual({ length: raw - 2, raw });
    expect(await answerTo('x'.repeat(raw), { 'Content-Type': 'text/csv' })).toEqual({
      length: raw,
      raw,
    });
    expect(await statusOf('/default', jsonOf(10 * MB))).toBe(201);
    expect(await statusOf('/large', '{')).toBe(400);
  });

  it("leaves a skipped path to the parser's own limit", async () => {
    expect(await statusOf('/skipped/1', jsonOf(50_000))).toBe(201);
    expect(
      await statusOf('/skipped/1', gzipSync(jsonOf(2 * MB)), { 'Content-Encoding': 'gzip' }),
    ).toBe(413);
  });
});
