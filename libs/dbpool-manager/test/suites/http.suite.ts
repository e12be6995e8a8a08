import { once } from 'node:events';
import { get as httpGet } from 'node:http';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { describeOnAdapters, eventually, gate, startApp, type TestApp } from '@keel/testing';
import { Controller, Inject, Post, UploadedFile, UseInterceptors } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { FileInterceptor } from '@nestjs/platform-express';
import { ApiModule } from 'nest-keel/api';
import {
  DbPoolManager,
  DbPoolManagerModule,
  tenantFromHeader,
  tenantFromUser,
} from 'nest-keel/dbpool-manager';
import { NamedMiddlewareModule } from 'nest-keel/middleware';
import { RecoveryModule } from 'nest-keel/recovery';
import { of } from 'rxjs';
import { BLOCKED, NOTES, untilAtRest, usePostgres } from '../support/database.js';
import { Notes, NotesController } from '../support/notes-app.js';

describe('HTTP', () => {
  const postgres = usePostgres(`${NOTES}
  CREATE TABLE a.late (x int UNIQUE DEFERRABLE INITIALLY DEFERRED);
  CREATE FUNCTION a.wait() RETURNS trigger LANGUAGE plpgsql
    AS $$ BEGIN EXECUTE '${BLOCKED}'; RETURN NULL; END $$;
  CREATE CONSTRAINT TRIGGER wait AFTER INSERT ON a.notes DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION a.wait();`);
  beforeEach(() => postgres.asOwner('TRUNCATE a.notes, b.notes'));

  function appWith(options: object = {}) {
    const load = () => ({ dsn: postgres.dsn });
    return {
      imports: [
        ConfigModule.forRoot({ isGlobal: true, ignoreEnvFile: true, load: [load] }),
        DbPoolManagerModule.forRootAsync({
          inject: [ConfigService],
          useFactory: (config: ConfigService) => ({
            tenants: postgres.tenants(config.get('dsn')),
            pools: { main: { dsn: config.getOrThrow<string>('dsn') } },
            tenantFrom: tenantFromUser('tenantId'),
            maxConnections: '2',
            ...options,
          }),
        }),
      ],
      controllers: [NotesController],
      providers: [Notes],
    };
  }

  describeOnAdapters('DbPoolManagerModule over HTTP', ({ name, start }) => {
    let main: TestApp;
    beforeAll(async () => (main = await start(appWith())));
    const get = (path: string, user = 'a') => main.http.get(path).set('x-user', user);
    const post = (path: string, body = {}) => main.http.post(path).set('x-user', 'a').send(body);

    describe('the tenant', () => {
      it.each(['/who', '/guarded', '/piped/x', '/rxjs', '/timer'])(
        'stays with each of many concurrent requests to %s',
        async (path) => {
          const users = Array.from({ length: 8 }, (_, index) => (index % 2 ? 'a' : 'b'));
          const replies = await Promise.all(users.map((user) => get(path, user)));
          expect(replies.map(({ text }) => text)).toEqual(users.map((user) => `${user}/${user}`));
        },
      );

      it('stays with a streamed reply, which outlives the commit', async () => {
        const [a, b] = await Promise.all([get('/streamed', 'a'), get('/streamed', 'b')]);
        expect(a.text.replaceAll(' ', '')).toBe('a/a'.repeat(5));
        expect(b.text.replaceAll(' ', '')).toBe('b/b'.repeat(5));
      });

      it.each(['/who', '/id'])(
        'is a 400 when missing and a 404 when unknown on %s',
        async (path) => {
          await main.http.get(path).expect(400, /names no tenant/);
          const unknown = await get(path, 'nobody').expect(404);
          expect(unknown.body.message).toBe('Unknown tenant.');
        },
      );

      it('gives back the connection of a streamed reply whose client goes away', async () => {
        const manager = main.app.get(DbPoolManager);
        const request = httpGet(`${main.url}/endless`, {
          headers: { 'x-user': 'b' },
          agent: false,
        });
        const [response] = await once(request, 'response');
        await once(response, 'readable');
        expect(manager.stats().tenants.b).toMatchObject({ active: 1 });
        response.destroy();
        await untilAtRest(manager);
      });

      it('stays with server-sent events', () => get('/events', 'b').expect(200, /data: b\/b/));

      it("is known to the root module's global interceptors, behind named middleware too", async () => {
        const { imports, providers, controllers } = appWith();
        const useFactory = (manager: DbPoolManager) => ({
          intercept: () => of(manager.currentTenant()),
        });
        const middleware = NamedMiddlewareModule.forRoot({
          types: { pass: () => (_, next) => next() },
          use: ['pass'],
        });
        const { http } = await start({
          imports: [...imports, middleware],
          controllers,
          providers: [
            ...providers,
            { provide: APP_INTERCEPTOR, inject: [DbPoolManager], useFactory },
          ],
        });
        await http.get('/who').set('x-user', 'b').expect(200, 'b');
      });

      it('is given by @CurrentTenant', () => get('/id', 'b').expect(200, 'b'));

      it('is not needed by, and not shown to, a route on a named pool', async () => {
        await main.http.get('/public').expect(200, { id: '' });
        await get('/public', 'nobody').expect(200, { id: '' });
        await get('/public', 'a').expect(200, { id: '' });
      });

      it('can come from an async tenantFrom', async () => {
        const tenantFrom = (request: any) => sleep(1, tenantFromHeader('X-Tenant')(request));
        const { http } = await start(appWith({ tenantFrom }));
        await http.get('/who').set('x-tenant', 'b').expect(200, 'b/b');
      });
    });

    describe('@Transactional on a handler', () => {
      it.each([
        ['commits', undefined, 200, ['x']],
        ['rolls back on an error', 'throw', 500, []],
        ['answers 200 to a dry run and saves nothing', 'dry-run', 200, []],
        ['is a 500 after a swallowed SQL error', 'swallow', 500, []],
        ['is a 500 when the commit fails', 'break-commit', 500, []],
      ])('%s', async (_, then, status, saved) => {
        await post('/add', { body: 'x', then }).expect(status);
        expect(await postgres.notes('a')).toEqual(saved);
        await untilAtRest(main.app.get(DbPoolManager));
      });

      it.each([
        ['/status/399', ['x']],
        ['/status/400', []],
        ['/own/200', ['x']],
        ['/own/422', []],
      ])('goes by the status that %s sets', async (path, saved) => {
        await post(path).expect(Number(path.slice(-3)));
        expect(await postgres.notes('a')).toEqual(saved);
      });

      it.each(['/add', '/own/200'])(
        'sends nothing from %s until the commit is done',
        async (path) => {
          const unblock = await postgres.blocking();
          let hasReplied = false;
          const reply = post(path, { body: 'x' }).then(
            (response) => ((hasReplied = true), response),
          );
          await postgres.untilBlocked(1);
          await get('/id');
          expect(hasReplied).toBe(false);
          await unblock();
          expect((await reply).status).toBe(200);
        },
      );

      it("replaces the handler's own reply with a 500 when the commit fails", async () => {
        const { body } = await post('/own/200', { then: 'break-commit' }).expect(500);
        expect(body).toMatchObject({ message: 'Internal server error' });
        expect(await postgres.notes('a')).toEqual([]);
      });

      it('commits, and does not stall, when the handler waits for its own piped reply', async () => {
        await post('/piped').expect(201, 'one two three');
        expect(await postgres.notes('a')).toEqual(['x']);
      });

      it('needs no tenant and no connection when nothing is queried', async () => {
        const { app, http } = await start(appWith());
        await http.post('/lazy').expect(201, 'no query');
        expect(app.get(DbPoolManager).stats().servers[postgres.name]).toMatchObject({ open: 0 });
      });

      it('works on a service method behind a plain handler', async () => {
        await post('/generated').expect(201);
        expect(await postgres.notes('a')).toEqual(['by a service']);
      });
    });

    it.each([
      ['alone', []],
      ['with RecoveryModule', [RecoveryModule]],
      ['with ApiModule', [ApiModule]],
      ['with both', [RecoveryModule, ApiModule]],
    ])('answers 503 with Retry-After when no connection comes free, %s', async (_, others) => {
      const setup = appWith({ maxConnections: 1, maxWaiting: 0 });
      const imports = [...setup.imports, ...others.map((other) => other.forRoot())];
      const { app, http } = await start({ ...setup, imports });
      const held = await app.get(DbPoolManager).acquireNamedConn('main');
      const requests = [
        () => http.get('/who'),
        () => http.get('/guarded'),
        () => http.post('/add').send({ body: 'x' }),
      ];
      for (const request of requests) {
        const reply = await request().set('x-user', 'a').expect(503).expect('Retry-After', '1');
        expect(reply.text).not.toContain(postgres.name);
      }
      held.release();
    });

    it.each(['app.close()', 'shutdown()'])(
      'lets a request finish its queries after %s',
      async (how) => {
        const options = { forceCloseConnections: false };
        const { app, http } = await startApp(name, {
          ...appWith({ shutdownTimeout: '1m' }),
          options,
        });
        const unblock = await postgres.blocking();
        const reply = http
          .get('/slow')
          .set('x-user', 'a')
          .then(({ text }) => text);
        await postgres.untilBlocked(1);
        const closing = how === 'app.close()' ? app.close() : app.get(DbPoolManager).shutdown();
        await unblock();
        expect(await reply).toBe('a/a');
        await closing;
        expect(app.get(DbPoolManager).stats().servers).toEqual({});
        await app.close();
      },
    );

    it('closes at shutdownTimeout although a request is stuck in a query', async () => {
      const options = { forceCloseConnections: false };
      const { app, http } = await startApp(name, { ...appWith({ shutdownTimeout: 20 }), options });
      const unblock = await postgres.blocking();
      const reply = http
        .get('/slow')
        .set('x-user', 'a')
        .then(({ status }) => status);
      await postgres.untilBlocked(1);
      await app.close();
      expect(await reply).toBe(500);
      await postgres.untilBlocked(0);
      await unblock();
    });
  });

  it('keeps the tenant through a file upload that arrives in pieces', async () => {
    const entered = gate();
    @Controller()
    class Uploads {
      constructor(@Inject(Notes) private readonly notes: Notes) {}

      @Post('upload')
      @UseInterceptors(
        { intercept: (_, next) => (entered.open(), next.handle()) },
        FileInterceptor('f'),
      )
      async upload(@UploadedFile() file: any) {
        return `${await this.notes.who()} ${file.size}`;
      }
    }
    const setup = appWith({ tenantFrom: tenantFromHeader('x-tenant') });
    const { app, http } = await startApp('express', { ...setup, controllers: [Uploads] });
    const pieces = async function* () {
      yield 'first';
      await entered.opened;
      yield 'x'.repeat(200_000);
    };
    await http
      .post('/upload')
      .set('x-tenant', 'b')
      .attach('f', Readable.from(pieces()) as never, 'big.txt')
      .expect(201, 'b/b 200005');
    await app.close();
    await eventually(async () => expect(await postgres.backends()).toEqual([]));
  });
});
