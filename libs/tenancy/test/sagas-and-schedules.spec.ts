import { AsyncLocalStorage } from 'node:async_hooks';
import { eventually } from '@keel/testing';
import { Injectable } from '@nestjs/common';
import { CommandHandler, CqrsModule, EventBus, Saga } from '@nestjs/cqrs';
import { Cron, Interval, ScheduleModule, SchedulerRegistry } from '@nestjs/schedule';
import {
  bufferCount,
  bufferTime,
  concatMap,
  debounceTime,
  filter,
  first,
  map,
  mergeMap,
  of,
  repeat,
  share,
  startWith,
  take,
  timer,
} from 'rxjs';
import { useModules, Witness } from './support.js';

const open = useModules();

describe('a saga', () => {
  class Act {
    constructor(readonly on: string) {}
  }
  const user = new AsyncLocalStorage<string>();

  /** Publishes a1 as the tenant a, -1 as none, and so on. Gives each command with its tenant. */
  async function expectCommands(saga, expected: string[]) {
    const seen: string[] = [];
    @CommandHandler(Act)
    class Handler extends Witness {
      execute({ on }: Act) {
        return Promise.resolve(seen.push(`${on} as ${this.who}`));
      }
    }
    @Injectable()
    class Sagas {
      constructor(private readonly bus: EventBus) {}
      @Saga() saga = (events) => saga(events, this.bus).pipe(map((on) => new Act(String(on))));
    }
    const { module, manager } = await open([Handler, Sagas], [CqrsModule.forRoot()]);
    const publish = (name) =>
      user.run(name, () => module.get(EventBus).publish({ toString: () => name }));
    for (const name of ['a1', 'b1', '-1', 'a2', 'b2', '-2']) {
      await (name[0] === '-' ? publish(name) : manager.runAsTenant(name[0]!, () => publish(name)));
    }
    await eventually(() => expect(seen.toSorted()).toEqual(expected));
  }

  const inTurn = concatMap((event) => timer(2).pipe(map(() => event)));
  const named = (name) => (event) => String(event) === name;
  const waiting = (start, end) => (events) =>
    events.pipe(
      filter(named(start)),
      mergeMap(() => events.pipe(first(named(end)))),
    );
  const EACH = ['-1 as nobody', '-2 as nobody', 'a1 as a', 'a2 as a', 'b1 as b', 'b2 as b'];

  // prettier-ignore
  it.each([
    ['queues', (events) => events.pipe(inTurn), EACH],
    ['queues what an injected bus gives', (_, bus) => bus.pipe(inTurn), EACH],
    ['subscribes again', (events) => events.pipe(take(1), repeat()), EACH],
    ['gathers', (events) => events.pipe(bufferCount(2)), ['-1,-2 as nobody', 'a1,a2 as a', 'b1,b2 as b']],
    ['debounces', (events) => events.pipe(debounceTime(20)), ['-2 as nobody', 'a2 as a', 'b2 as b']],
    ['starts with a command', (events) => events.pipe(startWith('-0')), ['-0 as nobody', ...EACH]],
    ['takes no events', () => of('start'), ['start as nobody']],
    ['waits for an event with no tenant', waiting('a1', '-2'), ['-2 as a']],
    ['waits after an async step', (events) => events.pipe(filter(named('a1')), mergeMap(() => Promise.resolve(1)), mergeMap(() => events.pipe(first(named('-2'))))), ['-2 as a']],
    ['waits in turn', (events) => events.pipe(filter((event) => String(event).startsWith('a')), concatMap(() => events.pipe(first((event) => String(event).startsWith('-'))))), ['-1 as a', '-2 as a']],
    ["waits for a tenant's event", waiting('-1', 'b2'), ['b2 as nobody']],
  ])('that %s gives each command once, as its tenant', (_, saga, expected) => expectCommands(saga, expected));

  it('whose one stream is shared cannot be parted, so its commands have no tenant', async () => {
    let shared;
    const withNone = EACH.map((each) => each.replace(/as .*/, 'as nobody'));
    await expectCommands((_, bus) => (shared ??= bus.pipe(inTurn, share())), withNone);
  });

  it('keeps nothing else of the request that began its chain', async () => {
    const saga = (events) =>
      events.pipe(
        filter(named('a2')),
        bufferTime(5),
        first((all: any) => all.length > 0, 'none'),
        map(() => user.getStore() ?? 'no user'),
      );
    await expectCommands(saga, ['no user as a']);
  });
});

it('a scheduled job ticks as the tenant that added it, whoever restarts or replaces it', async () => {
  const seen = {};
  @Injectable()
  class Jobs extends Witness {
    @Cron('* * * * * *', { name: 'restarted', disabled: true }) restarted() {
      this.note('restarted');
    }
    @Cron('0 3 1 1 *', { name: 'replaced' }) replaced() {
      this.note('never');
    }
    @Interval('interval', 3_600_000) interval() {
      this.note('never');
    }
    note(name) {
      seen[name] = this.who;
    }
  }
  const { module, manager } = await open([Jobs], [ScheduleModule.forRoot()]);
  const registry = module.get(SchedulerRegistry);
  const noting = (name) => () => module.get(Jobs).note(name);
  const CronJob: any = registry.getCronJob('restarted').constructor;
  const add = (name) =>
    registry.addCronJob(name, CronJob.from({ cronTime: '* * * * * *', onTick: noting(name) }));
  await manager.runAsTenant('c', () => add('of b'));
  const moved = registry.getCronJob('of b');
  registry.deleteCronJob('of b');
  await manager.runAsTenant('b', () => registry.addCronJob('of b', moved));
  await manager.runAsTenant('a', () => {
    registry.deleteCronJob('replaced');
    add('replaced');
    for (const job of registry.getCronJobs().values()) job.start();
    registry.deleteInterval('interval');
    for (const name of ['interval', 'of a'])
      registry.addInterval(name, setInterval(noting(name), 10));
  });
  await eventually(() => expect(Object.keys(seen)).toHaveLength(5));
  expect(seen).toEqual({
    restarted: 'nobody',
    replaced: 'nobody',
    interval: 'nobody',
    'of a': 'a',
    'of b': 'b',
  });
});
