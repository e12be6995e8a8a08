import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { inspect } from 'node:util';
import { eventually, freePort } from '@keel/testing';
import { HealthCheckService, TerminusModule } from '@nestjs/terminus';
import type { Db } from 'nest-keel/dbpool-manager';
import pg from 'pg';
import { BLOCKED, changed, failureOf, untilAtRest } from '../support/database.js';
import { startProxy } from '../support/loopback-proxy.js';
import { usePooling } from '../support/pooling.js';

describe('what the manager reports', () => {
  const { postgres, start, startWith, labelled } = usePooling();
  const deadDsn = async () => changed(postgres.dsn, { port: String(await freePort()) });

  describe('replica() and health()', () => {
    const WHERE = `SELECT current_setting('application_name') AS via, current_schema() AS schema,
    current_setting('app.current_tenant') AS tenant`;
    const viaOf = async (db: Db) => (await db.replica().one(WHERE)).via;
    const withReplicas = (...replicas: string[]) => ({
      tenants: { a: { dsn: labelled('primary'), schema: 'a', replicas } },
    });

    it('reads from each replica in turn, with the same context', async () => {
      const { a } = await start(withReplicas(labelled('r1'), labelled('r2')));
      expect(await a.replica().one(WHERE)).toEqual({ via: 'r1', schema: 'a', tenant: 'a' });
      expect([await viaOf(a), await viaOf(a)]).toEqual(['r2', 'r1']);
      expect(await a.transaction(() => viaOf(a))).toBe('primary');
    });

    it('is read-only on the primary too', async () => {
      const { a } = await start(withReplicas());
      expect(await viaOf(a)).toBe('primary');
      for (const write of ['DELETE FROM notes', 'DO $$ BEGIN DELETE FROM notes; END $$']) {
        await expect(a.replica().query(write)).rejects.toMatchObject({ code: '25006' });
      }
      expect((await a.query('DELETE FROM notes')).command).toBe('DELETE');
    });

    it('skips a dead replica, falls back in mid-query, and returns once it answers', async () => {
      await using proxy = await startProxy(postgres.dsn);
      const options = withReplicas(await deadDsn(), `${proxy.dsn}?application_name=r2`);
      const { a, logger } = await start(options);
      expect(await viaOf(a)).toBe('r2');
      const unblock = await postgres.blocking();
      const running = a.replica().one(`${WHERE}, (${BLOCKED})`);
      await postgres.untilBlocked(1);
      proxy.cut();
      await unblock();
      expect((await running).via).toBe('primary');
      await eventually(async () => expect(await viaOf(a)).toBe('r2'));
      expect(logger.messages('warn').filter((line) => line.includes('out of use'))).toHaveLength(2);
    });

    it('reports each server to @nestjs/terminus', async () => {
      const imports = [TerminusModule.forRoot({ logger: false })];
      const { module, manager } = await start(withReplicas(), { imports });
      const check = () =>
        module.get(HealthCheckService).check([() => manager.health({ timeout: '1m' })]);
      const up = {
        [postgres.name]: { status: 'up', role: 'primary', latencyMs: expect.any(Number) },
      };
      expect(await check()).toEqual({ status: 'ok', info: up, error: {}, details: up });
      const dead = await deadDsn();
      manager.setTenantDsn('a', withReplicas(dead).tenants.a);
      const down = { status: 'down', role: 'replica', message: expect.stringContaining('REFUSED') };
      const report = (await failureOf(check())).getResponse();
      expect(report).toMatchObject({
        status: 'error',
        info: up,
        error: { [new URL(dead).host]: down },
      });
    });

    it('reports a silent server as down at the timeout', async () => {
      await using silent = await startProxy(postgres.dsn);
      silent.silence();
      const { manager } = await start({ pools: { main: { dsn: silent.dsn } }, shutdownTimeout: 0 });
      expect(await manager.health({ timeout: 20 })).toEqual({
        [silent.name]: { status: 'down', role: 'primary', message: 'No answer within 20 ms.' },
      });
    });
  });

  it('publishes queries and waits on diagnostics channels', async () => {
    const { a } = await startWith();
    const events: unknown[] = [];
    const listener = (event: unknown) => events.push(event);
    const names = ['wait', 'query'].map((name) => `nest-keel:dbpool-manager:${name}`);
    for (const name of names) subscribe(name, listener);
    const error = await failureOf(a.query('SELECT $1::int / 0', [1]));
    for (const name of names) unsubscribe(name, listener);
    const durationMs = expect.any(Number);
    expect(events).toEqual([
      { server: postgres.name, tenant: 'a', durationMs, acquired: true },
      { db: 'tenant:a', text: 'SELECT $1::int / 0', durationMs, error },
    ]);
  });

  it('shows no password in an error, a log, a report or a printed Db', async () => {
    const password = 'hunter2-secret';
    const pools = {
      refused: { dsn: changed(await deadDsn(), { password }) },
      wrong: { dsn: changed(postgres.dsn, { password }) },
      factory: { dsn: changed(labelled('factory'), { password }) },
    };
    const poolFactory = (dsn: string, defaults: pg.PoolConfig) => {
      if (dsn.includes('factory')) throw new Error(`Cannot use ${dsn}`);
      return new pg.Pool(defaults);
    };
    const { manager, logger, db } = await start({ pools, poolFactory });
    const dbs = Object.keys(pools).map((name) => manager.getNamedPool(name));
    const errors = await Promise.all(dbs.map((each) => failureOf(each.ping())));
    expect(errors.map(({ code }) => code)).toEqual(['unreachable', '28P01', 'unreachable']);
    const all = [errors, manager.stats(), await manager.health(), logger.entries, manager, db, dbs];
    expect(inspect(all, { depth: 20, showHidden: true })).not.toContain(password);
    await untilAtRest(manager);
  });
});
