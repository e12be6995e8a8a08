import { EventEmitter } from 'node:events';
import { setImmediate as tick } from 'node:timers/promises';
import { gate } from '@keel/testing';
import { Injectable, Module } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { ConfigError } from 'nest-keel';
import { ForEachTenant, Transactional, WithTenant } from 'nest-keel/dbpool-manager';
import { defer, firstValueFrom, map, of, Subject } from 'rxjs';
import { tenantsNamed, useModules, Witness } from './support.js';

const open = useModules();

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
      return `${this.who}${suffix}`;
    }

    @WithTenant((event) => event.tenantId) @OnEvent('paid') async onPaid(_event) {
      await tick();
      this.seen.push(this.who);
    }

    @WithTenant((id) => id) async *generates(_id) {
      await tick();
      yield this.who;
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
    });
    expect(work.seen).toEqual(['b', '7', 'nobody', 'nobody']);
  });

  it("a lazy result runs as the method's tenant, and its reader keeps its own", async () => {
    const { module, manager } = await open([Work]);
    const work = module.get(Work);
    const read = (source) => firstValueFrom(source.pipe(map((who) => `${who} to ${work.who}`)));
    await manager.runAsTenant('a', async () => {
      expect(await read(work.lazily('b'))).toBe('b to a');
      expect(await read(await manager.runAsTenant('c', () => defer(() => of(work.who))))).toBe(
        'c to a',
      );
      for await (const who of work.generates('b')) work.seen.push(`${who} to ${work.who}`);
    });
    expect(work.seen).toEqual(['b to a']);
  });

  it('refuse to stand below @Transactional', () => {
    expect(() => {
      class Wrong {
        @Transactional() @WithTenant((id) => id) save(id) {
          return id;
        }
      }
      return Wrong;
    }).toThrow('Write @WithTenant above @Transactional');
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

it('runAsTenant gives a Subject as it is', async () => {
  const { manager } = await open();
  const subject = new Subject();
  expect(await manager.runAsTenant('a', () => subject)).toBe(subject);
});

it('a module that a request loads lazily is built with no tenant', async () => {
  const { module, manager } = await open();
  const builtAs = { provide: 'built as', useFactory: () => manager.currentTenant() ?? 'nobody' };
  @Module({ providers: [builtAs] })
  class Lazy {}
  const loader = module.get(LazyModuleLoader);
  const ofTenant = () => ({ a: Lazy })[manager.currentTenant()!]!;
  const loaded = await manager.runAsTenant('a', () => loader.load(ofTenant));
  expect(loaded.get('built as')).toBe('nobody');
});
