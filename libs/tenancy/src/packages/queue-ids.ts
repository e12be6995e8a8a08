// A queue has one set of ids. BullMQ answers one that it has already with the job that has it, or with
// that job's removal, whichever tenant's it is. A test's stand-in may lack the methods that read them.
import { DbError } from '@keel/db-errors';
import { tenantOf, type JobOptions, type JobSpec } from './job-stamp.js';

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

export interface Producer {
  getJob?(id: string): Promise<unknown>;
  getDeduplicationJobId?(id: string): Promise<string | null>;
  getFlow?(options: object): Promise<FlowNode | undefined>;
  getJobScheduler?(id: string): Promise<{ template?: unknown } | undefined>;
}

interface ChosenIds {
  readonly jobId?: string;
  readonly deduplication?: { readonly id: string; readonly replace?: boolean };
  readonly debounce?: unknown;
}

/** Adds jobs, unless another tenant has an id that the app has chosen for one of them. */
export async function addUnlessTaken(
  producer: Producer,
  tenant: string | undefined,
  specs: readonly JobSpec[],
  add: () => unknown,
): Promise<unknown> {
  if (tenant === undefined || !specs.some(hasChosenId)) return await add();
  const ids = specs.map(({ opts }): ChosenIds => opts ?? {});
  // Afterwards, the other's job would be gone, or the rest of a batch queued.
  if (specs.length > 1 || ids[0]?.deduplication?.replace) {
    await Promise.all(ids.map((each) => assertFree(producer, tenant, each)));
  }
  const added = await add();
  const readBack = async ({ id, queueName, prefix }: Job): Promise<void> => {
    const stored = producer.getFlow
      ? (await producer.getFlow({ id, queueName, prefix, depth: 1 }))?.job
      : await producer.getJob?.(id);
    assertNotAnothers(stored, tenant, `job ${JSON.stringify(id)}`);
  };
  await Promise.all(jobsIn(added).filter(hasChosenId).map(readBack));
  return added;
}

/** The tenant to give a scheduler. One that was made with none is the whole app's, and stays so. */
export async function ownerOfScheduler(
  queue: Producer,
  tenant: string,
  id: string,
): Promise<string | undefined> {
  const stored = await queue.getJobScheduler?.(id);
  assertNotAnothers(stored?.template, tenant, `job scheduler ${JSON.stringify(id)}`);
  return stored ? tenantOf(stored.template) : tenant;
}

async function assertFree(queue: Producer, tenant: string, ids: ChosenIds): Promise<void> {
  const duplicate =
    ids.deduplication && (await queue.getDeduplicationJobId?.(ids.deduplication.id));
  for (const id of [ids.jobId, duplicate]) {
    if (id) assertNotAnothers(await queue.getJob?.(id), tenant, `job ${JSON.stringify(id)}`);
  }
}

function assertNotAnothers(stored: unknown, tenant: string, what: string): void {
  if ((tenantOf(stored) ?? tenant) === tenant) return;
  throw new DbError(
    'id-taken',
    `Another tenant has the ${what} in this queue. Put the tenant's id into your own ids, or add ` +
      'what is meant for all under withoutTenant().',
  );
}

function jobsIn(added: unknown): Job[] {
  if (Array.isArray(added)) return added.flatMap(jobsIn);
  const { job = added, children = [] } = Object(added) as Partial<FlowNode>;
  return [Object(job) as Job, ...jobsIn(children)];
}

function hasChosenId({ opts, children = [] }: JobSpec): boolean {
  const { jobId, deduplication, debounce }: ChosenIds = opts ?? {};
  return Boolean(jobId ?? deduplication ?? debounce) || children.some(hasChosenId);
}
