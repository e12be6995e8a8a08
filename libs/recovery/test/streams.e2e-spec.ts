import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { get, type IncomingMessage } from 'node:http';
import { connect, constants } from 'node:http2';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  Catch,
  Controller,
  ForbiddenException,
  Get,
  NotFoundException,
  Param,
  ParseIntPipe,
  Res,
  Sse,
  StreamableFile,
  type ArgumentsHost,
} from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { catchError, concat, from, mergeMap, of, throwError } from 'rxjs';
import { describeOnAdapters, eventually, gate, itFromNest } from '@keel/testing';
import { RecoveryModule } from 'nest-keel/recovery';
import { raise, SAFE_500, startFailingApp, type FailingApp } from './failing-app.js';

const missingFile = () =>
  new StreamableFile(createReadStream('/no/such/secret.csv'), {
    type: 'text/csv',
    disposition: 'attachment',
    length: 1000,
  });

/** An older Nest sends an event stream's 200 before it subscribes. */
const LATE_EVENT_HEAD = ['11.2.14', '12'];

describeOnAdapters('streams', (adapter) => {
  let lateError = gate<unknown>();
  let source: PassThrough;

  @Controller()
  class StreamsController {
    @Get('file') file() {
      source = new PassThrough();
      source.write('first');
      return new StreamableFile(source);
    }
    @Get('partial') async partial(@Res() response: any) {
      (response.raw ?? response).write('first');
      raise(await lateError.opened);
    }
    @Get('ended') ended(@Res() response: any) {
      response.send('x'.repeat(3_000_000));
      raise(new Error('afterwards'));
    }
    @Get('declared') declared(@Res() response: any) {
      (response.raw ?? response).writeHead(200, { 'content-length': 5 }).write('whole');
      raise(new Error('afterwards'));
    }
    @Sse('events/:id') events(@Param('id', ParseIntPipe) _id: number) {
      return concat(of({ data: 'first' }), from(lateError.opened).pipe(mergeMap(raise)));
    }
    @Sse('unknown-topic') async unknownTopic() {
      await sleep(20);
      raise(new NotFoundException());
    }
    @Get('generator') async *generator() {
      yield 'first';
      raise(await lateError.opened);
    }
    @Get('web-stream') webStream() {
      return new ReadableStream({
        start: (controller) => controller.enqueue('first'),
        pull: async () => raise(await lateError.opened),
      });
    }
    @Get('cleanup') async *cleanup() {
      try {
        for (;;) yield await sleep(1, 'more');
      } finally {
        raise(new Error('in cleanup'));
      }
    }
    @Sse('no-events') noEvents() {
      return throwError(() => new Error('secret'));
    }
  }

  const open = (url: string) =>
    new Promise<IncomingMessage>((resolve, reject) =>
      get(url, { agent: false }, resolve).on('error', reject),
    );
  const eventsUntil = async (target: FailingApp, error: unknown) => {
    lateError = gate();
    target.forget();
    const response = await open(`${target.url}/events/1`);
    lateError.open(error);
    return text(response);
  };

  describe('with recovery', () => {
    let app: FailingApp;
    beforeAll(async () => {
      app = await startFailingApp(adapter, {}, { controllers: [StreamsController] });
    });
    beforeEach(() => {
      lateError = gate();
      app.forget();
    });

    it('sends a file that works', async () => {
      const file = new StreamableFile(Buffer.from('a,b'), { type: 'text/csv' });
      await app.run(() => file).expect(200, 'a,b');
    });

    it.each([
      ['as it is opened', missingFile],
      [
        'before the handler returns',
        async () => {
          const file = missingFile();
          await new Promise((resolve) => file.getStream().on('close', resolve));
          return file;
        },
      ],
    ])('answers 500, with no path, for a file that fails %s', async (_when, handler) => {
      const { body, headers } = await app.run(handler).expect(500);
      expect(body).toEqual(SAFE_500);
      expect(headers['content-disposition']).toBeUndefined();
      expect(app.errors()).toEqual([expect.stringMatching(`${body.errorId}.*ENOENT.*secret.csv`)]);
    });

    it.each([
      ['is destroyed with no error', () => new PassThrough().destroy(), 'PREMATURE_CLOSE'],
      ['yields objects', () => Readable.from([{ id: 1 }]), 'received object'],
    ])('answers 500 for a file whose source %s', async (_how, source, cause) => {
      const { body } = await app.run(() => new StreamableFile(source())).expect(500);
      expect(body).toEqual(SAFE_500);
      expect(app.errors()).toEqual([expect.stringMatching(`${body.errorId}.*${cause}`)]);
    });

    it.each([
      ['is destroyed with no error', (late: Readable) => late.destroy()],
      ['yields objects', (late: Readable) => late.push({ id: 1 })],
    ])('logs and cuts a download whose source later %s', async (_how, fail) => {
      const late = new Readable({ objectMode: true, read: () => undefined });
      late.push('first');
      const download = app.run(() => new StreamableFile(late));
      const response = await open(download.url);
      fail(late);
      await expect(text(response)).rejects.toMatchObject({ code: 'ECONNRESET' });
      expect(app.errors()).toEqual([expect.stringContaining('partway through its reply')]);
    });

    it('sees no failure in a file that the reply does not need', async () => {
      await app.http.head('/file').expect(200);
      await eventually(() => expect(source.destroyed).toBe(true));
      expect(app.errors()).toEqual([]);
    });

    it("leaves a file's own error handler in charge where Nest calls it", async () => {
      const { status } = await app.run(() =>
        missingFile().setErrorHandler((_error, response) => {
          response.statusCode = 404;
          response.send('No such file');
        }),
      );
      expect(status).toBe(adapter.name === 'express' ? 404 : 500);
    });

    const logsAndCuts = async (path: string, fail: () => unknown) => {
      const response = await open(`${app.url}/${path}`);
      fail();
      await expect(text(response)).rejects.toMatchObject({ code: 'ECONNRESET' });
      expect(app.errors()).toEqual([expect.stringMatching(/partway through its reply .* midway/)]);
      await eventually(() => expect(app.failures).toHaveLength(1));
    };

    it.each([
      ['file', () => source.destroy(new Error('midway'))],
      ['partial', () => lateError.open(new Error('midway'))],
      ['partial', () => lateError.open(new ForbiddenException('midway'))],
    ])('logs and cuts a reply that fails after its first bytes (%s)', logsAndCuts);

    for (const path of ['generator', 'web-stream']) {
      itFromNest('12.4', `logs and cuts a reply that fails after its first bytes (${path})`, () =>
        logsAndCuts(path, () => lateError.open(new Error('midway'))),
      );
    }

    it.each([
      ['ended', 3_000_000],
      ['declared', 5],
    ])('logs and keeps a reply that was already whole (%s)', async (path, length) => {
      expect(await text(await open(`${app.url}/${path}`))).toHaveLength(length);
      expect(app.errors()).toEqual([expect.stringContaining('Error: afterwards')]);
    });

    it('logs nothing when the client leaves a download', async () => {
      (await open(`${app.url}/file`)).destroy();
      await eventually(() => expect(source.destroyed).toBe(true));
      expect(app.errors()).toEqual([]);
    });

    itFromNest(
      '12.4',
      'logs a generator that fails as it is stopped for a client that left',
      async () => {
        (await open(`${app.url}/cleanup`)).destroy();
        await eventually(() => expect(app.failures).toHaveLength(1));
        expect(app.errors()).toEqual([expect.stringMatching(/errorId=.* in cleanup/)]);
      },
    );

    it('ends an event stream that fails with the id in place of the text', async () => {
      const events = await eventsUntil(app, new Error('secret'));
      const [, data] = /data: first\n\nevent: error\nid: 2\ndata: (.*)\n\n$/.exec(events)!;
      const body = JSON.parse(data!);
      expect(body).toEqual(SAFE_500);
      expect(app.errors()).toEqual([
        expect.stringMatching(
          `event stream .errorId=${body.errorId}.* route=/events/:id. Error: secret`,
        ),
      ]);
    });

    it.each([
      [new ForbiddenException('Session over'), 'Session over'],
      [new ForbiddenException(new Error('secret')), 'Forbidden'],
    ])('ends an event stream with what a 4xx reply would say (%#)', async (error, data) => {
      expect(await eventsUntil(app, error)).toContain(`event: error\nid: 2\ndata: ${data}\n\n`);
      expect(app.errors()).toHaveLength(1);
    });

    it('answers with a status for an event stream that has not begun', async () => {
      await app.http.get('/events/one').expect(400);
      await app.http.get('/unknown-topic').expect(404);
      expect(app.errors()).toEqual([]);
    });

    it('gives the id in place of the text for an event stream that fails at once', async () => {
      const reply = await text(await open(`${app.url}/no-events`));
      expect(reply).toContain('errorId');
      expect(reply).not.toContain('secret');
      expect(app.errors()).toHaveLength(1);
    });

    itFromNest(LATE_EVENT_HEAD, 'answers 500 for an event stream that fails at once', async () => {
      expect((await app.http.get('/no-events').expect(500)).body).toEqual(SAFE_500);
      expect(app.errors()).toHaveLength(1);
    });
  });

  it("sees an event stream's failure after the app's own interceptors", async () => {
    const translate = catchError((cause) => raise(new Error('secret', { cause })));
    const interceptor = { intercept: (_: unknown, next: any) => next.handle().pipe(translate) };
    const app = await startFailingApp(
      adapter,
      {},
      {
        controllers: [StreamsController],
        setup: (nest) => nest.useGlobalInterceptors(interceptor),
      },
    );
    const events = await eventsUntil(app, new Error('original'));
    expect(app.errors()).toEqual([expect.stringMatching(/Error: secret[^]*by: Error: original/)]);
    await eventually(() => expect(events).toContain(`"errorId":"${app.failures[0]!.errorId}"`));
    expect(events).not.toContain('secret');
  });

  if (adapter.name === 'fastify') {
    const startHttp2 = () =>
      startFailingApp(
        adapter,
        {},
        { controllers: [StreamsController], adapter: new FastifyAdapter({ http2: true }) },
      );

    itFromNest(LATE_EVENT_HEAD, 'answers for an event stream over HTTP/2', async () => {
      const session = connect((await startHttp2()).url);
      try {
        expect(JSON.parse(await text(session.request({ ':path': '/no-events' })))).toEqual(
          SAFE_500,
        );
      } finally {
        session.destroy();
      }
    });

    it('resets an HTTP/2 stream that fails partway with an error', async () => {
      const app = await startHttp2();
      const session = connect(app.url);
      try {
        for (const path of ['/partial', '/file']) {
          lateError = gate();
          app.forget();
          const stream = session.request({ ':path': path });
          await once(stream, 'response');
          if (path === '/file') source.destroy(new Error('midway'));
          lateError.open(new Error('midway'));
          await expect(text(stream)).rejects.toMatchObject({ code: 'ERR_HTTP2_STREAM_ERROR' });
          expect(stream.rstCode).toBe(constants.NGHTTP2_INTERNAL_ERROR);
          expect(app.errors()).toEqual([expect.stringMatching(/partway .* midway/)]);
        }
      } finally {
        session.destroy();
      }
    });
  }

  it("gives a file's early failure to the app's own filter", async () => {
    @Catch()
    class AppFilter {
      catch(error: NodeJS.ErrnoException, host: ArgumentsHost) {
        host.switchToHttp().getResponse().status(404).send({ code: error.code });
      }
    }
    const providers = [{ provide: APP_FILTER, useClass: AppFilter }];
    const app = await startFailingApp(adapter, {}, { providers });
    await app.run(missingFile).expect(404, { code: 'ENOENT' });
  });

  const keepsAppsApart = (lastEventOfNest: RegExp) => async () => {
    const controllers = [StreamsController];
    const covered = await startFailingApp(adapter, {}, { controllers });
    const bare = await startFailingApp(adapter, null, { controllers, imports: [RecoveryModule] });
    const plain = await startFailingApp(adapter, null, { controllers });
    for (const app of [bare, plain]) {
      expect(await eventsUntil(app, new Error('x'))).toMatch(lastEventOfNest);
      await app.run(missingFile).expect(adapter.name === 'express' ? 400 : 500);
    }
    expect(covered.failures).toEqual([]);
    expect(await eventsUntil(covered, new Error('x'))).toContain('errorId');
  };

  itFromNest(
    ['11.2.14', '12.2'],
    'keeps apps that share a controller apart',
    keepsAppsApart(/data: Internal server error\n\n$/),
  );

  it(
    "keeps them apart where Nest sends an error's own text too",
    keepsAppsApart(/data: (x|Internal server error)\n\n$/),
  );
});
