import { startApp } from '@keel/testing';
import { Controller, Get, Injectable, type INestApplication } from '@nestjs/common';
import {
  DbPoolManager,
  DbPoolManagerModule,
  TenantDb,
  tenantFromHeader,
  tenantPolicySql,
  Transactional,
} from 'nest-keel/dbpool-manager';
import pg from 'pg';
import { changed, usePostgres } from '../support/database.js';

export const LAYOUTS = ['a schema each', 'a database each', 'shared tables'] as const;

const TENANT = "tenant text DEFAULT current_setting('app.current_tenant', true)";
const TABLES = `
  CREATE TYPE mood AS ENUM ('calm', 'busy');
  CREATE TABLE author (id int, name text, ${TENANT}, UNIQUE (tenant, id));
  CREATE TABLE book (id int, title text, author_id int, ${TENANT}, UNIQUE (tenant, id));
  CREATE TABLE event (id int, moods mood[], at timestamptz, local timestamp, day date,
    lasts interval, span int4range, ${TENANT});`;

/** In each tenant, author 1 and book 1 bear the tenant's name. */
const SEED = `DELETE FROM author; DELETE FROM book; DELETE FROM event;
  INSERT INTO author VALUES (1, current_setting('app.current_tenant'));
  INSERT INTO book VALUES (1, current_setting('app.current_tenant'), 1)`;

export const fail = () => Promise.reject(new Error('Changed my mind'));

/** A server on which the tenants `a` and `b` can live in each layout, and apps on it. */
export function useLayouts() {
  const postgres = usePostgres(`
    CREATE SCHEMA a; SET search_path = a; ${TABLES}
    CREATE SCHEMA b; SET search_path = b; ${TABLES}
    CREATE SCHEMA shared; SET search_path = shared; ${TABLES}
    ${['author', 'book', 'event'].map((table) => tenantPolicySql(table, 'tenant')).join(';')}`);
  const dsnOf = (id: string) => changed(postgres.dsn, { pathname: `db_${id}` });
  const apps: INestApplication[] = [];

  beforeAll(async () => {
    for (const id of ['a', 'b']) {
      await postgres.asAdmin(`DROP DATABASE IF EXISTS db_${id}`);
      await postgres.asAdmin(`CREATE DATABASE db_${id} OWNER app STRATEGY file_copy`);
      const client = new pg.Client(dsnOf(id));
      await client.connect();
      await client.query(TABLES);
      await client.end();
    }
  });
  afterEach(() => Promise.all(apps.splice(0).map((app) => app.close())));

  function tenantsIn(layout: string) {
    if (layout === 'a schema each') return postgres.tenants();
    if (layout === 'a database each') return { a: { dsn: dsnOf('a') }, b: { dsn: dsnOf('b') } };
    const shared = { dsn: postgres.dsn, schema: 'shared' };
    return { a: shared, b: shared };
  }

  async function start(
    metadata,
    { layout = 'a schema each', adapter = 'express', ...own }: any = {},
  ) {
    let handler: () => Promise<unknown>;

    @Controller()
    class Routes {
      @Get()
      async handle() {
        return { result: await handler() };
      }
    }

    @Injectable()
    class Work {
      @Transactional({ retries: 1 })
      run(work: () => Promise<any>) {
        return work();
      }
    }

    const options = { tenants: tenantsIn(layout), acquireTimeout: 2_000, ...own };
    const pools = DbPoolManagerModule.forRoot({ tenantFrom: tenantFromHeader('t'), ...options });
    const { app, http, logger } = await startApp(adapter, {
      imports: [pools, ...metadata.imports],
      providers: [Work, ...(metadata.providers ?? [])],
      controllers: [Routes],
    });
    apps.push(app);
    const [manager, db] = [app.get(DbPoolManager), app.get(TenantDb)];
    const as = <T>(id: string, work: () => T | PromiseLike<T>) => manager.runAsTenant(id, work);
    for (const id of ['a', 'b']) await as(id, () => db.query(SEED));
    return {
      app,
      logger,
      manager,
      db,
      as,
      transactional: (work: () => Promise<any>) => app.get(Work).run(work),
      /** What is saved, read without the ORM. */
      names: async (id: string) =>
        (await as(id, () => db.many('TABLE author ORDER BY id'))).map(({ name }) => name),
      /** Runs `work` as the handler of a request, and gives its outcome. */
      request: async (tenant: string, work: () => Promise<unknown>) => {
        let running: Promise<any> | undefined;
        handler = () => (running = work()).then(() => 'done');
        await http.get('/').set('t', tenant);
        return await running!;
      },
    };
  }

  return { postgres, tenantsIn, start };
}
