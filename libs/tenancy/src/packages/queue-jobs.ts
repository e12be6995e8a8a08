import { loadIfInstalled } from '@keel/options';
import { relyOn } from '@keel/platform';
import type { ModulesContainer } from '@nestjs/core';
import type { AmbientContext } from '../context/ambient-context.js';
import { assertFormat, tenantOf } from './job-stamp.js';
import { wrapFlows, wrapQueues } from './queue-producers.js';
import { joinClass, wrapMethod, type OpenApps } from './shared-class.js';

// In a variable, so that neither a bundler nor the compiler looks for the package.
const BULLMQ = 'bullmq';

const WRAPPERS = {
  Queue: wrapQueues,
  FlowProducer: wrapFlows,
  Worker: wrapWorkers,
  QueueEvents: runApart,
};

/** A test's mock of the package may lack any of them. */
type Classes = Partial<Record<string, { readonly prototype?: object }>>;

/** Makes a BullMQ job run as the tenant that added it. Gives the ways to leave. */
export async function followQueueJobs(
  context: AmbientContext,
  modules: ModulesContainer,
): Promise<(() => void)[]> {
  const installed = await loadIfInstalled(BULLMQ, () => import(BULLMQ) as Promise<Classes>);
  const chosen = classesOfBullModule(modules);
  return Object.entries(WRAPPERS).flatMap(([name, wrap]) => {
    const prototype = (chosen[name] ?? installed?.[name])?.prototype;
    return prototype ? joinClass(prototype, context, (apps) => wrap(prototype, apps)) : [];
  });
}

/** These are there in a bundle too, and are BullMQ Pro's where the app has chosen those. */
function classesOfBullModule(modules: ModulesContainer): Classes {
  const module = [...modules.values()].find(({ metatype }) => 'registerFlowProducer' in metatype);
  if (!module) return {};
  const fields = module.metatype as unknown as Classes;
  relyOn('@nestjs/bullmq', "it keeps BullMQ's classes elsewhere", () =>
    ['_queueClass', '_workerClass'].every((name) => name in fields),
  );
  const { _queueClass, _flowProducerClass, _workerClass } = fields;
  return { Queue: _queueClass, FlowProducer: _flowProducerClass, Worker: _workerClass };
}

function runApart(prototype: object, apps: OpenApps): boolean {
  return wrapMethod(prototype, 'run', (run, args) => apps.runApart(() => run(...args)));
}

function wrapWorkers(prototype: object, apps: OpenApps): void {
  // A test's stand-in takes no jobs from Redis.
  if (!('getNextJob' in prototype)) return;
  relyOn(
    'bullmq',
    'a worker runs its jobs in another way',
    () =>
      runApart(prototype, apps) &&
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
