// Each wrapper is for a method of BullMQ's public API. A test's stand-in may lack some of them.
import { stamped, stampedSpec, type JobOptions, type JobSpec } from './job-stamp.js';
import { addUnlessTaken, ownerOfScheduler } from './queue-ids.js';
import { wrapMethod, type OpenApps } from './shared-class.js';

export function wrapQueues(prototype: object, apps: OpenApps): void {
  wrapMethod<[string, unknown, JobOptions]>(prototype, 'add', (add, [name, data, opts], queue) =>
    addUnlessTaken(queue, apps.tenant, [{ opts }], () =>
      add(name, data, stamped(opts, apps.tenant)),
    ),
  );
  wrapBulk(prototype, apps);
  wrapSchedulers(prototype, apps);
}

export function wrapFlows(prototype: object, apps: OpenApps): void {
  wrapMethod<[JobSpec, unknown]>(prototype, 'add', (add, [flow, options], flows) =>
    addUnlessTaken(flows, apps.tenant, [flow], () => add(stampedSpec(flow, apps.tenant), options)),
  );
  wrapBulk(prototype, apps);
}

function wrapBulk(prototype: object, apps: OpenApps): void {
  wrapMethod<[JobSpec[]]>(prototype, 'addBulk', (add, [jobs], producer) =>
    addUnlessTaken(producer, apps.tenant, jobs, () =>
      add(jobs.map((job) => stampedSpec(job, apps.tenant))),
    ),
  );
}

function wrapSchedulers(prototype: object, apps: OpenApps): void {
  const lastTurns = new WeakMap<object, Promise<unknown>>();
  wrapMethod<[string, unknown, JobSpec | undefined]>(
    prototype,
    'upsertJobScheduler',
    (upsert, [id, repeat, template = {}], queue) => {
      const { tenant } = apps;
      if (tenant === undefined) return upsert(id, repeat, stampedSpec(template, undefined));
      const takeTurn = async (): Promise<unknown> =>
        upsert(id, repeat, stampedSpec(template, await ownerOfScheduler(queue, tenant, id)));
      // Or else two tenants could both find the id free.
      const turn = Promise.resolve(lastTurns.get(queue)).then(takeTurn, takeTurn);
      lastTurns.set(queue, turn);
      return turn;
    },
  );
}
