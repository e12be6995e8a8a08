import { Readable } from 'node:stream';
import { describeOnAdapters, startApp, type TestApp } from '@keel/testing';
import { Controller, Get, Param, StreamableFile } from '@nestjs/common';
import knex from 'knex';
import { ApiModule } from 'nest-keel/api';
import {
  DbPoolManager,
  DbPoolManagerModule,
  TenantDb,
  tenantFromHeader,
  tenantPolicySql,
  Transactional,
} from 'nest-keel/dbpool-manager';
import { RecoveryModule } from 'nest-keel/recovery';
import { failureOf, untilAtRest, usePostgres } from '../support/database.js';
import { startPgBouncer } from '../support/pgbouncer.js';
import { asRequest, ormModules, ORMS, type Notes } from './fixtures/orm-notes.js';
import { usePrismaClient } from './fixtures/prisma-clients.js';
import { changeMind } from './fixtures/tenant-app.js';

const TABLES = `
  CREATE SCHEMA a; CREATE TABLE a.notes (id int PRIMARY KEY, body text);
  CREATE SCHEMA b; CREATE TABLE b.notes (id int PRIMARY KEY, body text);
  CREATE TABLE public.notes (id int PRIMARY KEY, body text);
  CREATE SCHEMA shared; SET search_path = shared;
  CREATE TABLE notes (
    id int, body text, tenant text DEFAULT current_setting('app.current_tenant'),
    PRIMARY KEY (tenant, id));
  ${tenantPolicySql('notes', 'tenant')}`;

const MODEL = `
  model Note {
    id   Int    @id
    body String
    @@map("notes")
  }`;

async function bodiesIn(stream: AsyncIterable<{ body: string }>, most = Infinity) {
  const bodies: string[] = [];
  for await (const { body } of stream) if (bodies.push(body) === most) break;
  return bodies;
}

const CALLS = {
  read: (notes: Notes) => notes.find(1),
  write: (notes: Notes) => notes.add(1, 'x'),
  transaction: (notes: Notes) => notes.transaction((inner) => inner.find(1)),
  stream: (notes: Notes) => bodiesIn(notes.stream()),
};

@Controller(':orm')
class Routes {
  notes: Record<string, Notes> = {};

  @Get('plain/:call') plain(@Param('orm') orm: string, @Param('call') call: string) {
    return CALLS[call](this.notes[orm]);
  }

  @Get('joined/:call') @Transactional() joined(@Param('orm') orm, @Param('call') call) {
    return CALLS[call](this.notes[orm]);
  }

  @Get('file') file(@Param('orm') orm: string) {
    const rows = Readable.from(this.notes[orm]!.stream());
    return new StreamableFile(
      rows.map(({ body }) => body),
      { type: 'text/plain' },
    );
  }

  @Transactional() async transactional(work: () => PromiseLike<unknown>) {
    return await work();
  }
}

describe('every ORM', () => {
  const postgres = usePostgres(TABLES);
  const generated = usePrismaClient(MODEL);

  /** One app with all the ORMs. Tenants a and b have a schema each, and x and y share tables. */
  async function startWith(start: (setup) => Promise<TestApp>, options = {}, modules: any[] = []) {
    const shared = { dsn: postgres.dsn, schema: 'shared' };
    const pools = DbPoolManagerModule.forRoot({
      tenants: { ...postgres.tenants(), x: shared, y: shared },
      tenantFrom: tenantFromHeader('tenant'),
      ...options,
    });
    const { imports, providers } = ormModules(generated.PrismaClient);
    const { app, http } = await start({
      imports: [pools, ...imports, ...modules],
      providers,
      controllers: [Routes],
    });
    const routes = app.get(Routes);
    for (const [name, open] of Object.entries(ORMS)) routes.notes[name] = open(app);
    return { app, http, routes, manager: app.get(DbPoolManager) };
  }

  const saved = async (tenant: string) => {
    const from = 'xy'.includes(tenant)
      ? `shared.notes WHERE tenant = '${tenant}'`
      : `${tenant}.notes`;
    return (await postgres.asAdmin(`SELECT body FROM ${from} ORDER BY id`)).map(({ body }) => body);
  };

  describe('in one app', () => {
    let started: Awaited<ReturnType<typeof startWith>>;
    beforeAll(async () => {
      started = await startWith((setup) => startApp('express', setup), { maxConnections: 3 });
    });
    afterAll(() => started.app.close());
    afterEach(async () => {
      await untilAtRest(started.manager);
      expect(await postgres.asAdmin('TABLE public.notes')).toEqual([]);
    });
    beforeEach(() => postgres.asAdmin('TRUNCATE a.notes, b.notes, shared.notes'));

    const as = (id: string, work: () => any): Promise<any> => started.manager.runAsTenant(id, work);
    const request = (id: string, work: () => any) => asRequest(started.app, () => as(id, work));
    const transactional = (id: string, work: () => any) =>
      request(id, () => started.routes.transactional(work));

    it('lends no later tenant to a transaction that was begun with none', async () => {
      const connectionPool = started.app.get(TenantDb).asPgPool();
      const trx = await knex({ client: 'pg', connectionPool }).transaction();
      const add = () => trx('notes').insert({ id: 1, body: 'x' });
      await expect(as('a', add)).rejects.toMatchObject({ code: 'no-tenant' });
      await trx.commit();
      await expect(trx.executionPromise).rejects.toMatchObject({ code: 'no-tenant' });
      expect(await saved('a')).toEqual([]);
    });

    describe.each(Object.keys(ORMS))('%s', (orm) => {
      let notes: Notes;
      beforeAll(() => void (notes = started.routes.notes[orm]!));

      describe.each([
        ['a schema each', 'a', 'b'],
        ['shared tables', 'x', 'y'],
      ])('with %s', (_layout, one, other) => {
        it('keeps concurrent tenants apart', async () => {
          const ids = [1, 2, 3, 4, 5, 6];
          const everyone = (call: (tenant: string, id: number) => unknown) =>
            Promise.all(ids.flatMap((id) => [one, other].map((tenant) => call(tenant, id))));
          await everyone((tenant, id) => {
            const add = (on = notes) => on.add(id, tenant + String(id));
            if (id % 3 === 0) return transactional(tenant, add);
            return request(tenant, id % 3 === 1 ? add : () => notes.transaction(add));
          });
          await everyone(async (tenant, id) => {
            expect((await request(tenant, () => notes.find(id))).body).toBe(tenant + String(id));
          });
          expect(await saved(other)).toEqual(ids.map((id) => other + String(id)));
        });

        it('follows a switch of tenant within a request, and back', async () => {
          for (const tenant of [one, other]) await request(tenant, () => notes.add(1, tenant));
          await request(one, async () => {
            const read = async () => (await notes.find(1))!.body;
            expect([await read(), await as(other, read), await read()]).toEqual([one, other, one]);
            expect(await Promise.all([as(other, read), read()])).toEqual([other, one]);
            await as(other, () => notes.edit(1, 'theirs'));
            await notes.edit(1, 'ours');
          });
          expect([await saved(one), await saved(other)]).toEqual([['ours'], ['theirs']]);
        });
      });

      it('joins @Transactional, and commits or rolls back with it', async () => {
        const work = async () => {
          await notes.add(1, 'plain');
          await notes.transaction((inner) => inner.add(2, 'nested'));
          expect(await saved('a')).toEqual([]);
        };
        await expect(transactional('a', () => work().then(changeMind))).rejects.toThrow('my mind');
        expect(await saved('a')).toEqual([]);
        await transactional('a', work);
        expect(await saved('a')).toEqual(['plain', 'nested']);
      });

      it('rolls back its own transaction, alone and under @Transactional', async () => {
        const undo = async () => {
          const work = (inner: Notes) => inner.add(9, 'undone').then(changeMind);
          await expect(notes.transaction(work)).rejects.toThrow('my mind');
        };
        await request('a', undo);
        await transactional('a', async () => {
          await notes.add(1, 'kept');
          await undo();
        });
        expect(await saved('a')).toEqual(['kept']);
      });

      it("keeps another tenant's write out of a transaction that rolls back", async () => {
        const work = async () => {
          await notes.add(1, 'undone');
          await as('b', () => notes.add(1, 'kept'));
          await changeMind();
        };
        expect((await failureOf(transactional('a', work))).message).toBe('Changed my mind');
        expect([await saved('a'), await saved('b')]).toEqual([[], ['kept']]);
      });

      it("streams the tenant's rows, also unsaved ones, and lets go when left early", async () => {
        const unsaved = await transactional('a', async () => {
          for (const id of [1, 2, 3]) await notes.add(id, `a${id}`);
          return bodiesIn(notes.stream());
        });
        await request('b', () => notes.add(1, 'b1'));
        const read = (id: string, most?: number) =>
          request(id, () => bodiesIn(notes.stream(), most));
        expect([unsaved, ...(await Promise.all([read('a'), read('b'), read('a', 1)]))]).toEqual([
          ['a1', 'a2', 'a3'],
          ['a1', 'a2', 'a3'],
          ['b1'],
          ['a1'],
        ]);
      });

      it('streams a reply as its tenant, after the handler has returned', async () => {
        for (const tenant of ['a', 'b']) {
          for (const id of [1, 2, 3]) await request(tenant, () => notes.add(id, tenant));
        }
        const get = (tenant: string) => started.http.get(`/${orm}/file`).set({ tenant });
        await Promise.all([get('a').expect(200, 'aaa'), get('b').expect(200, 'bbb')]);
      });
    });
  });

  it('keeps tenants apart behind PgBouncer', async () => {
    await postgres.asAdmin('TRUNCATE a.notes, b.notes');
    await using pooler = await startPgBouncer(postgres.dsn, 2);
    const tenants = { a: { dsn: pooler.dsn, schema: 'a' }, b: { dsn: pooler.dsn, schema: 'b' } };
    const { app, routes, manager } = await startWith((setup) => startApp('express', setup), {
      tenants,
    });
    const use = async (tenant: string, notes: Notes, id: number) => {
      await notes.transaction((inner) => inner.add(id, 'new'));
      await routes.transactional(() => notes.edit(id, tenant));
      expect((await notes.find(id))!.body).toBe(tenant);
      expect(await bodiesIn(notes.stream())).not.toContain(tenant === 'a' ? 'b' : 'a');
    };
    const all = Object.values(routes.notes);
    const calls = all.flatMap((notes, index) =>
      ['a', 'b'].map((id) =>
        asRequest(app, () => manager.runAsTenant(id, () => use(id, notes, index + 1))),
      ),
    );
    await Promise.all(calls).finally(() => app.close());
    expect([await saved('a'), await saved('b')]).toEqual([all.map(() => 'a'), all.map(() => 'b')]);
  });

  describeOnAdapters('statuses', (adapter) => {
    describe.each<[string, () => unknown[], boolean]>([
      ['Nest alone', () => [], false],
      ['RecoveryModule', () => [RecoveryModule.forRoot()], false],
      ['the envelope', () => [ApiModule.forRoot()], true],
      ['both', () => [RecoveryModule.forRoot(), ApiModule.forRoot()], true],
    ])('with %s', (_name, modules, isEnveloped) => {
      let started: Awaited<ReturnType<typeof startWith>>;
      let held: { release(): void };
      beforeAll(async () => {
        started = await startWith(adapter.start, { maxConnections: 1, maxWaiting: 0 }, modules());
        for (const orm of Object.keys(ORMS)) {
          await started.http.get(`/${orm}/plain/read`).set({ tenant: 'b' }).expect(200);
        }
        held = await started.manager.acquireTenantConn('a');
      });
      afterAll(() => held.release());

      const paths = Object.keys(CALLS).flatMap((call) => [`plain/${call}`, `joined/${call}`]);

      it.each(Object.keys(ORMS))('%s gives 400, 404 and 503', async (orm) => {
        for (const [headers, status, message] of [
          [{}, 400, 'This request names no tenant.'],
          [{ tenant: 'nobody' }, 404, 'Unknown tenant.'],
          [{ tenant: 'b' }, 503, 'The database is unavailable. Try again shortly.'],
        ] as const) {
          for (const path of paths) {
            const reply = await started.http.get(`/${orm}/${path}`).set(headers);
            expect({
              path,
              status: reply.status,
              message: (isEnveloped ? reply.body.error : reply.body).message,
              retryAfter: reply.headers['retry-after'],
            }).toEqual({ path, status, message, retryAfter: status === 503 ? '1' : undefined });
          }
        }
      });
    });
  });
});
