import { EventEmitter } from 'node:events';
import { setImmediate as tick } from 'node:timers/promises';
import { eventually, gate, RecordingLogger } from '@keel/testing';
import { Injectable } from '@nestjs/common';
import { CommandHandler, CqrsModule, EventBus, Saga } from '@nestjs/cqrs';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { Cron, ScheduleModule, SchedulerRegistry } from '@nestjs/schedule';
import { Test } from '@nestjs/testing';
import { ConfigError } from 'nest-keel';
import { DbPoolManager, ForEachTenant, WithTenant } from 'nest-keel/dbpool-manager';
import { bufferCount, concatMap, debounceTime, defer, firstValueFrom, map, of, timer } from 'rxjs';
import { tenancy, tenantsNamed, Witness } from './support.js';

const modules: any[] = [];
afterEach(() => Promise.all(modules.splice(0).map((module) => module.close())));

async function open(providers: any[] = [], imports: any[] = [], options = {}) {
  const logger = new RecordingLogger();
  const builder = Test.createTestingModule({ imports: [...imports, tenancy(options)], providers });
  const module = await builder.setLogger(logger).compile();
  modules.push(await module.init());
  return { module, logger, manager: module.get(DbPoolManager) };
}

describe('forEachTenant', () => {
  it('runs as each tenant, and one failure stops no other', async () => {
    const { manager } = await open();
    const error = new Error('Only b.');
    const results = await manager.runAsTenant('c', () =>
      manager.forEachTenant(async (id) => {
        await tick();
        if (id === 'b') throw error;
        return manager.currentTenant();
      }),
    );
    expect(results).toEqual([
      { tenantId: 'a', status: 'fulfilled', value: 'a' },
      { tenantId: 'b', status: 'rejected', error },
      { tenantId: 'c', status: 'fulfilled', value: 'c' },
    ]);
  });

  it.each([
    [undefined, 4],
    [1, 1],
    ['6', 6],
    [100, 9],
  ])('with a concurrency of %j, runs %i at once', async (concurrency, expected) => {
    const { manager } = await open([], [], { tenants: tenantsNamed(...'abcdefghi'.split('')) });
    let [running, most] = [0, 0];
    const work = async () => {
      most = Math.max(most, ++running);
      await tick();
      running--;
    };
    expect(await manager.forEachTenant(work, { concurrency })).toHaveLength(9);
    expect(most).toBe(expected);
  });

  it('skips the rest after an abort, and a tenant that has gone', async () => {
    const { manager } = await open();
    const statuses = async (work, signal?) =>
      (await manager.forEachTenant(work, { concurrency: 1, signal })).map((each) => each.status);
    const stop = new AbortController();
    expect(await statuses(() => stop.abort(), stop.signal)).toEqual([
      'fulfilled',
      'skipped',
      'skipped',
    ]);
    expect(await statuses(() => manager.removeTenant('b'))).toEqual([
      'fulfilled',
      'skipped',
      'fulfilled',
    ]);
  });

  it('keeps shutdown waiting for the runs under way, and starts no more', async () => {
    const { manager, module } = await open();
    const [started, mayEnd] = [gate(), gate()];
    const order: string[] = [];
    const work = async (id) => {
      started.open();
      await mayEnd.opened;
      order.push(id);
    };
    const results = manager.forEachTenant(work, { concurrency: 1 });
    await started.opened;
    const closed = module.close().then(() => order.push('closed'));
    for (let turn = 0; turn < 20; turn++) await tick();
    mayEnd.open();
    await closed;
    expect(order).toEqual(['a', 'closed']);
    expect((await results).map((each) => each.status)).toEqual(['fulfilled', 'skipped', 'skipped']);
  });

  it.each([{ concurrency: 0 }, { concurency: 2 }, { signal: true }])('refuses %j', async (bad) => {
    const { manager } = await open();
    await expect(manager.forEachTenant(() => 1, bad as never)).rejects.toThrow(ConfigError);
    expect(() => ForEachTenant(bad as never)).toThrow(ConfigError);
  });
});

describe('the decorators', () => {
  @Injectable()
  class Work extends Witness {
    readonly seen: string[] = [];

    @ForEachTenant() sweep(suffix) {
      if (this.who === 'b') throw new Error('Only b.');
      return this.who + suffix;
    }

    @WithTenant((event) => event.tenantId) @OnEvent('paid') async onPaid(_event) {
      await tick();
      this.seen.push(this.who);
    }

    @WithTenant((id) => id) lazily(_id) {
      return defer(() => of(this.who));
    }
  }

  it('@ForEachTenant gives the results, and logs a failure with its tenant', async () => {
    const { module, logger } = await open([Work]);
    const results: any = await (module.get(Work).sweep('!') as unknown);
    expect(results.map((each) => each.value)).toEqual(['a!', undefined, 'c!']);
    expect(logger.messages('error')).toEqual([
      expect.stringContaining('Work.sweep failed for the tenant "b".'),
    ]);
  });

  it("@WithTenant runs as the tenant in the arguments, and never as the caller's", async () => {
    const { module, manager } = await open([Work], [EventEmitterModule.forRoot()]);
    const work = module.get(Work);
    await manager.runAsTenant('a', async () => {
      for (const tenantId of ['b', 7, undefined, '']) {
        await module.get(EventEmitter2).emitAsync('paid', { tenantId });
      }
      work.seen.push(await firstValueFrom(work.lazily('c')));
    });
    expect(work.seen).toEqual(['b', '7', 'nobody', 'nobody', 'c']);
  });

  it('say what is wrong with an id, a place or an object', async () => {
    const { module, manager } = await open([Work]);
    expect(() => module.get(Work).lazily({})).toThrow('@WithTenant on Work.lazily must give text');
    expect(() => new Work(manager).lazily('a')).toThrow('Get the object from Nest');
    expect(() => WithTenant('tenantId' as never)).toThrow('needs a function');
    expect(() => ForEachTenant()(Work, 'name', { value: 1 })).toThrow('instance method');
  });
});

it('withoutTenant leaves the tenant, and bind keeps it for a shared emitter', async () => {
  const { manager } = await open();
  const emitter = new EventEmitter();
  const seen: unknown[] = [];
  function listener(this: unknown, value) {
    seen.push([manager.currentTenant(), value, this === emitter]);
  }
  await manager.runAsTenant('a', async () => {
    emitter.on('news', manager.bind(listener));
    await manager.withoutTenant(() => emitter.on('news', manager.bind(listener)));
  });
  await manager.runAsTenant('b', () => emitter.emit('news', 1));
  expect(seen).toEqual([
    ['a', 1, true],
    [undefined, 1, true],
  ]);
});

describe('a saga', () => {
  class Act {
    constructor(readonly on: string) {}
  }

  async function withSaga(saga) {
    const seen: string[] = [];
    @CommandHandler(Act)
    class Handler extends Witness {
      execute({ on }: Act) {
        return Promise.resolve(seen.push(`${on} as ${this.who}`));
      }
    }
    @Injectable()
    class Sagas {
      @Saga() saga = (events) => saga(events).pipe(map((on) => new Act(String(on))));
    }
    const { module, manager } = await open([Handler, Sagas], [CqrsModule.forRoot()]);
    const publish = (name) => module.get(EventBus).publish({ toString: () => name });
    for (const name of ['a1', 'b1', '-1', 'a2', 'b2', '-2']) {
      await (name[0] === '-' ? publish(name) : manager.runAsTenant(name[0]!, () => publish(name)));
    }
    return (expected) => eventually(() => expect(seen.toSorted()).toEqual(expected));
  }

  it.each([
    [
      'queues',
      concatMap((event) => timer(2).pipe(map(() => event))),
      ['-1 as nobody', '-2 as nobody', 'a1 as a', 'a2 as a', 'b1 as b', 'b2 as b'],
    ],
    ['gathers', bufferCount(2), ['-1,-2 as nobody', 'a1,a2 as a', 'b1,b2 as b']],
    ['debounces', debounceTime(20), ['-2 as nobody', 'a2 as a', 'b2 as b']],
  ])("that %s keeps each tenant's events to that tenant", async (_, operator, expected) => {
    const gives = await withSaga((events) => events.pipe(operator));
    await gives(expected);
  });

  it('that takes no events runs once', async () => {
    const gives = await withSaga(() => of('start'));
    await gives(['start as nobody']);
  });
});

it('a cron job that a request starts again, or adds, ticks with no tenant', async () => {
  const seen = new Map<string, string>();
  @Injectable()
  class Jobs extends Witness {
    @Cron('* * * * * *', { name: 'declared', disabled: true }) declared() {
      seen.set('declared', this.who);
    }
  }
  const { module, manager } = await open([Jobs], [ScheduleModule.forRoot()]);
  const registry = module.get(SchedulerRegistry);
  await manager.runAsTenant('a', () => {
    const declared = registry.getCronJob('declared');
    const CronJob: any = declared.constructor;
    const add = (name, wrap) => {
      const onTick = wrap(() => seen.set(name, module.get(Jobs).who));
      registry.addCronJob(name, CronJob.from({ cronTime: '* * * * * *', onTick, start: true }));
    };
    declared.start();
    add('added', (same) => same);
    add('bound', (onTick) => manager.bind(onTick));
  });
  await eventually(() => expect(seen.size).toBe(3));
  expect(Object.fromEntries(seen)).toEqual({ declared: 'nobody', added: 'nobody', bound: 'a' });
});
