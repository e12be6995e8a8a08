// Each wrapper is for a method of BullMQ's public API. A test's stand-in may lack some of them.
import {
  assertNotAnothers,
  stamped,
  stampedSpec,
  type JobOptions,
  type JobSpec,
} from './job-stamp.js';
import { wrapMethod, type OpenApps } from './shared-class.js';

interface Job {
  readonly id: string;
  readonly opts?: JobOptions;
  readonly queueName: string;
  readonly prefix: string;
}

interface FlowNode {
  readonly job: Job;
  readonly children?: readonly FlowNode[];
}

interface Producer {
  getJob?(id: string): Promise<unknown>;
  getFlow?(options: object): Promise<FlowNode | undefined>;
  getJobScheduler?(id: string): Promise<{ template?: unknown } | undefined>;
}

export function wrapQueues(prototype: object, apps: OpenApps): void {
  wrapMethod<[string, unknown, JobOptions]>(prototype, 'add', (add, [name, data, options], queue) =>
    checked(add(name, data, stamped(options, apps.tenant)), queue, apps.tenant),
  );
  wrapBulk(prototype, apps);
  wrapMethod<[string, unknown, JobSpec | undefined]>(
    prototype,
    'upsertJobScheduler',
    async (upsert, [id, repeat, template = {}], queue: Producer) => {
      const { tenant } = apps;
      const check = async (): Promise<void> => {
        if (tenant === undefined) return;
        const stored = await queue.getJobScheduler?.(id);
        assertNotAnothers(stored?.template, tenant, `job scheduler ${JSON.stringify(id)}`);
      };
      await check();
      const job = await upsert(id, repeat, stampedSpec(template, tenant));
      // Of two tenants that have both found the id free, the first has just lost it.
      await check();
      return job;
    },
  );
}

export function wrapFlows(prototype: object, apps: OpenApps): void {
  wrapMethod<[JobSpec, unknown]>(prototype, 'add', (add, [flow, options], producer) =>
    checked(add(stampedSpec(flow, apps.tenant), options), producer, apps.tenant),
  );
  wrapBulk(prototype, apps);
}

function wrapBulk(prototype: object, apps: OpenApps): void {
  wrapMethod<[JobSpec[]]>(prototype, 'addBulk', (add, [jobs], producer) =>
    checked(add(jobs.map((job) => stampedSpec(job, apps.tenant))), producer, apps.tenant),
  );
}

/** Reads back each job whose id the app has chosen. */
async function checked(
  adding: unknown,
  producer: Producer,
  tenant: string | undefined,
): Promise<unknown> {
  const added: unknown = await adding;
  if (tenant === undefined) return added;
  const check = async ({ id, queueName, prefix }: Job): Promise<void> => {
    const stored = producer.getFlow
      ? (await producer.getFlow({ id, queueName, prefix, depth: 1 }))?.job
      : await producer.getJob?.(id);
    assertNotAnothers(stored, tenant, `job ${JSON.stringify(id)}`);
  };
  await Promise.all(jobsIn(added).filter(hasChosenId).map(check));
  return added;
}

function jobsIn(added: unknown): Job[] {
  if (Array.isArray(added)) return added.flatMap(jobsIn);
  const { job = added, children = [] } = Object(added) as Partial<FlowNode>;
  return [Object(job) as Job, ...jobsIn(children)];
}

function hasChosenId({ opts }: Job): boolean {
  return Boolean(opts?.jobId ?? opts?.deduplication ?? opts?.debounce);
}
