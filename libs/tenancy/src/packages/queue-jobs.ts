// A BullMQ job carries its tenant in its options, which are stored with it and kept on a retry.
import { DbError } from '@keel/db-errors';
import { loadIfInstalled } from '@keel/options';
import { relyOn } from '@keel/platform';
import type { ModulesContainer } from '@nestjs/core';
import type { AmbientContext } from '../context/ambient-context.js';
import { propertyOf } from '../sources/source.js';
import { joinClass, wrapMethod, type OpenApps } from './shared-class.js';

// In a variable, so that neither a bundler nor the compiler looks for the package.
const BULLMQ = 'bullmq';

const OPTION = 'keel';
const FORMAT = 1;

type JobOptions = Readonly<Record<string, unknown>> | undefined;

/** A job of `addBulk`, a scheduler's template, or a node of a flow. */
interface JobSpec {
  readonly opts?: JobOptions;
  readonly children?: readonly JobSpec[];
}

type Classes = Record<'Queue' | 'FlowProducer' | 'Worker', { readonly prototype: object }>;

/** Gives the ways to leave. */
export async function followQueueJobs(
  context: AmbientContext,
  modules: ModulesContainer,
): Promise<(() => void)[]> {
  const classes =
    classesOfBullModule(modules) ??
    (await loadIfInstalled(BULLMQ, () => import(BULLMQ) as Promise<Classes>));
  if (!classes) return [];
  const wrappers = [
    [classes.Queue, wrapQueues],
    [classes.FlowProducer, wrapFlows],
    [classes.Worker, wrapWorkers],
  ] as const;
  return wrappers.map(([{ prototype }, wrap]) =>
    joinClass(prototype, context, (apps) => wrap(prototype, apps)),
  );
}

/** These are there in a bundle too, and are BullMQ Pro's where the app has chosen those. */
function classesOfBullModule(modules: ModulesContainer): Classes | undefined {
  const module = [...modules.values()].find(
    ({ metatype }) => 'registerFlowProducer' in metatype,
  )?.metatype;
  if (!module) return undefined;
  const { _queueClass, _flowProducerClass, _workerClass } = module as unknown as Partial<
    Record<string, Classes['Queue']>
  >;
  const classes = { Queue: _queueClass, FlowProducer: _flowProducerClass, Worker: _workerClass };
  relyOn('@nestjs/bullmq', "it keeps BullMQ's classes elsewhere", () =>
    Object.values(classes).every(Boolean),
  );
  return classes as Classes;
}

function wrapQueues(prototype: object, apps: OpenApps): void {
  relyOn(
    'bullmq',
    'a queue adds its jobs in another way',
    () =>
      wrapMethod<[string, unknown, JobOptions]>(prototype, 'add', (add, [name, data, options]) =>
        add(name, data, stamped(options, apps.tenant)),
      ) && wrapBulk(prototype, apps),
  );
  // Job schedulers came in 5.16.
  wrapMethod<[string, unknown, JobSpec | undefined]>(
    prototype,
    'upsertJobScheduler',
    (upsert, [id, repeat, template = {}]) => upsert(id, repeat, stampedSpec(template, apps.tenant)),
  );
}

function wrapFlows(prototype: object, apps: OpenApps): void {
  relyOn(
    'bullmq',
    'a flow is added in another way',
    () =>
      wrapMethod<[JobSpec, unknown]>(prototype, 'add', (add, [flow, options]) =>
        add(stampedSpec(flow, apps.tenant), options),
      ) && wrapBulk(prototype, apps),
  );
}

function wrapBulk(prototype: object, apps: OpenApps): boolean {
  return wrapMethod<[JobSpec[]]>(prototype, 'addBulk', (add, [jobs]) =>
    add(jobs.map((job) => stampedSpec(job, apps.tenant))),
  );
}

function wrapWorkers(prototype: object, apps: OpenApps): void {
  relyOn(
    'bullmq',
    'a worker runs its jobs in another way',
    () =>
      wrapMethod(prototype, 'run', (run, args) => apps.runApart(() => run(...args))) &&
      wrapMethod(prototype, 'callProcessJob', (process, args) => {
        assertFormat(args[0]);
        return apps.runAs(tenantOf(args[0]), () => process(...args));
      }) &&
      // The end of one job fetches the next, so each event goes by the job that it is about.
      wrapMethod(prototype, 'emit', (emit, args) =>
        apps.runAs(tenantOf(args[1]), () => emit(...args)),
      ),
  );
}

/** The option is ours alone: one that was copied from another job, or sent by a client, goes. */
function stamped(options: JobOptions, tenant: string | undefined): JobOptions {
  if (tenant !== undefined) return { ...options, [OPTION]: { format: FORMAT, tenant } };
  if (!options || !(OPTION in options)) return options;
  const { [OPTION]: _copied, ...rest } = options;
  return rest;
}

function stampedSpec(spec: JobSpec, tenant: string | undefined): JobSpec {
  const opts = stamped(spec.opts, tenant);
  const children = spec.children?.map((child) => stampedSpec(child, tenant));
  return { ...spec, ...(opts && { opts }), ...(children && { children }) };
}

function stampOf(job: unknown): { format?: unknown; tenant?: unknown } | undefined {
  return propertyOf(propertyOf(job, 'opts'), OPTION) as object | undefined;
}

function tenantOf(job: unknown): string | undefined {
  const { format, tenant } = stampOf(job) ?? {};
  return format === FORMAT && typeof tenant === 'string' ? tenant : undefined;
}

function assertFormat(job: unknown): void {
  const { format = FORMAT } = stampOf(job) ?? {};
  if (format === FORMAT) return;
  throw new DbError(
    'unsupported-format',
    `This job's tenant has format ${JSON.stringify(format)}, and this version of nest-keel reads format ${FORMAT}. Upgrade nest-keel.`,
  );
}
