import { eventually, freePort, systemProgram, TestProcess } from '@keel/testing';
import {
  BullModule,
  getFlowProducerToken,
  getQueueToken,
  OnWorkerEvent,
  Processor,
  WorkerHost,
} from '@nestjs/bullmq';
import { Test } from '@nestjs/testing';
import { Job, Queue, QueueEvents, Worker } from 'bullmq';
import { DbPoolManager } from 'nest-keel/dbpool-manager';
import { tenancy } from './support.js';

let redis: TestProcess, connection;
beforeAll(async () => {
  connection = { host: '127.0.0.1', port: await freePort() };
  const args = ['--bind', connection.host, '--port', String(connection.port), '--save', ''];
  redis = new TestProcess(systemProgram('redis-server'), args);
  await redis.printed(/Ready to accept connections/);
});
afterAll(() => redis.stop());

let count = 0;
let name: string, runs: string[], events: string[];
const closers: (() => unknown)[] = [];
beforeEach(() => ([name, runs, events] = [`queue-${++count}`, [], []]));
afterEach(async () => {
  for (const close of closers.splice(0).reverse()) await close();
});

const ran = (...expected) => eventually(() => expect(runs.toSorted()).toEqual(expected));

async function open({ works = true } = {}) {
  @Processor(name)
  class Jobs extends WorkerHost {
    constructor(private readonly manager: DbPoolManager) {
      super();
    }
    process(job) {
      runs.push(this.describe(job));
      return job.data.fails > job.attemptsMade
        ? Promise.reject(new Error('Again.'))
        : Promise.resolve();
    }
    @OnWorkerEvent('completed') completed(job) {
      events.push(this.describe(job));
    }
    private describe(job) {
      return `${job.name} as ${this.manager.currentTenant() ?? 'nobody'}`;
    }
  }
  const module = await Test.createTestingModule({
    imports: [
      BullModule.forRoot({ connection }),
      BullModule.registerQueue({ name }),
      BullModule.registerFlowProducer({ name: 'flows' }),
      tenancy(),
    ],
    providers: works ? [Jobs] : [],
  }).compile();
  closers.push(() => module.close());
  await module.init();
  const manager = module.get(DbPoolManager);
  return {
    module,
    manager,
    queue: module.get<Queue>(getQueueToken(name)),
    flows: module.get(getFlowProducerToken('flows')),
    worker: () => module.get(Jobs).worker,
    runAs: <T>(id: string, work: () => T) => manager.runAsTenant(id, work),
  };
}

it('runs a job, its retries and its events as the tenant that added it, after a restart too', async () => {
  const before = await open({ works: false });
  const data = { fails: 1, keel: 'mine' };
  const { id } = await before.runAs('a', () => before.queue.add('first', data, { attempts: 2 }));
  await before.queue.add('second', {});
  await before.runAs('b', () => before.queue.add('third', {}, { delay: 20 }));
  await closers.pop()!();

  const { queue } = await open();
  await ran('first as a', 'first as a', 'second as nobody', 'third as b');
  await eventually(() =>
    expect(events.toSorted()).toEqual(['first as a', 'second as nobody', 'third as b']),
  );
  const stored = await queue.getJob(id!);
  expect(stored!.data).toEqual(data);
  expect(stored!.opts).toMatchObject({ attempts: 2, keel: { format: 1, tenant: 'a' } });
});

it('does so for jobs in bulk and for every node of a flow', async () => {
  const { queue, flows, runAs } = await open();
  const node = (job, children?) => ({ name: job, queueName: name, data: {}, children });
  await runAs('a', () => queue.addBulk([{ name: 'bulk', data: {} }]));
  await runAs('b', () => flows.add(node('parent', [node('child', [node('grandchild')])])));
  await runAs('c', () => flows.addBulk([node('flows')]));
  await ran('bulk as a', 'child as b', 'flows as c', 'grandchild as b', 'parent as b');
});

it("does so for each of a scheduler's jobs", async () => {
  const { queue, runAs } = await open();
  const repeat = { every: 50, limit: 3 };
  await runAs('a', () => queue.upsertJobScheduler('for a', repeat, { name: 'tick', data: {} }));
  await queue.upsertJobScheduler('tock', repeat);
  await ran(...Array(3).fill('tick as a'), ...Array(3).fill('tock as nobody'));
});

it('gives a worker nothing of the request that resumes it', async () => {
  const { queue, worker, runAs } = await open();
  await worker().pause();
  await runAs('a', () => void worker().resume());
  await queue.add('later', {});
  await ran('later as nobody');
});

it('takes no tenant from options that were copied from another job', async () => {
  const { queue, runAs } = await open();
  const copied: any = { keel: { format: 1, tenant: 'a' } };
  await queue.add('first', {}, copied);
  await runAs('b', () => queue.add('second', {}, copied));
  await ran('first as nobody', 'second as b');
  expect(copied).toEqual({ keel: { format: 1, tenant: 'a' } });
});

it.each([
  ['a job id', ({ queue }) => queue.add('job', {}, { jobId: 'report' })],
  [
    'a job id in bulk',
    ({ queue }) => queue.addBulk([{ name: 'job', data: {}, opts: { jobId: 'x' } }]),
  ],
  ['a deduplication id', ({ queue }) => queue.add('job', {}, { deduplication: { id: 'x' } })],
  [
    'a deduplication id that replaces',
    ({ queue }) => queue.add('job', {}, { delay: 9e6, deduplication: { id: 'x', replace: true } }),
  ],
  ["a flow's id", ({ flows }) => flows.add({ name: 'job', queueName: name, opts: { jobId: 'x' } })],
  ["a scheduler's id", ({ queue }) => queue.upsertJobScheduler('nightly', { every: 86_400_000 })],
])('refuses %s that another tenant has', async (_, add) => {
  const app = await open({ works: false });
  await app.runAs('a', () => add(app));
  await expect(app.runAs('b', () => add(app))).rejects.toMatchObject({ code: 'id-taken' });
  await app.runAs('a', () => add(app));
  expect((await app.queue.getJobs()).map(({ opts }: any) => opts.keel.tenant)).toEqual(['a']);
});

it('queues nothing of a batch that has such an id', async () => {
  const { queue, runAs } = await open({ works: false });
  const batch = (...ids) =>
    queue.addBulk(ids.map((jobId) => ({ name: 'job', data: {}, opts: { jobId } })));
  await runAs('a', () => batch('x'));
  await expect(runAs('b', () => batch('y', 'x'))).rejects.toMatchObject({ code: 'id-taken' });
  expect(await queue.count()).toBe(1);
});

it("leaves the whole app's scheduler with no tenant when a request changes it", async () => {
  const { queue, runAs } = await open();
  await queue.upsertJobScheduler('nightly', { pattern: '0 3 1 1 *' });
  await runAs('a', () => queue.upsertJobScheduler('nightly', { every: 50, limit: 1 }));
  await ran('nightly as nobody');
});

it('lets one tenant alone have a scheduler that all ask for at once', async () => {
  const { manager, queue } = await open({ works: false });
  const results = await manager.forEachTenant(() => queue.upsertJobScheduler('x', { every: 9e6 }));
  expect(results.filter(({ status }) => status === 'fulfilled')).toHaveLength(1);
});

it("gives a queue's listener nothing of the request that made it", async () => {
  const { manager, queue, runAs } = await open();
  const listener = await runAs('a', () => new QueueEvents(name, { connection, lastEventId: '0' }));
  closers.push(() => listener.close());
  const heardAs = new Promise((resolve) =>
    listener.on('completed', () => resolve(manager.currentTenant())),
  );
  await runAs('b', () => queue.add('job', {}));
  expect(await heardAs).toBeUndefined();
});

it("works with a test's stand-in for the queue", async () => {
  class FakeQueue {
    add = () => Promise.resolve('added');
    close = () => Promise.resolve();
  }
  BullModule.queueClass = FakeQueue;
  closers.push(() => (BullModule.queueClass = Queue));
  const { queue, runAs } = await open({ works: false });
  expect(await runAs('a', () => queue.add('job', {}))).toBe('added');
});

it('fails a job of a later format, and keeps it', async () => {
  const { queue } = await open();
  const later: any = { keel: { format: 2, tenant: 'a' } };
  await Job.create(queue, 'later', {}, later);
  const [job] = await eventually(async () => {
    const failed = await queue.getFailed();
    expect(failed).toHaveLength(1);
    return failed;
  });
  expect(job!.failedReason).toContain('Upgrade nest-keel');
  expect(runs).toEqual([]);
});

it('covers a queue and a worker that the app makes itself, with no BullModule', async () => {
  const module = await Test.createTestingModule({ imports: [tenancy()] }).compile();
  const manager = module.get(DbPoolManager);
  const queue = new Queue(name, { connection });
  const work = () => Promise.resolve(runs.push(manager.currentTenant() ?? 'nobody'));
  const worker = await manager.runAsTenant('c', () => new Worker(name, work, { connection }));
  closers.push(
    () => module.close(),
    () => queue.close(),
    () => worker.close(),
  );
  await manager.runAsTenant('a', () => queue.add('own', {}));
  await queue.add('own', {});
  await ran('a', 'nobody');
});
