// A cron job's timer belongs to whoever started it last, which may be a request.
import { relyOn } from '@keel/platform';
import type { DiscoveryService } from '@nestjs/core';
import { instancesWith } from '../context/instances-with.js';
import type { Enter } from '../context/lazy-results.js';
import { wrapMethod } from './shared-class.js';

interface Registry {
  getCronJobs(): ReadonlyMap<string, object>;
}

/** Makes each tick of a job in @nestjs/schedule's registry start from no tenant. */
export function detachCronJobs(discovery: DiscoveryService, apart: Enter): void {
  const detach = (job: object): void => {
    relyOn('@nestjs/schedule', 'a cron job runs its ticks in another way', () =>
      wrapMethod(job, 'fireOnTick', (tick, args) => apart(() => tick(...args))),
    );
  };
  for (const registry of instancesWith(discovery, [
    'addCronJob',
    'getCronJobs',
    'addInterval',
    'doesExist',
  ])) {
    for (const job of (registry as Registry).getCronJobs().values()) detach(job);
    wrapMethod<[string, object]>(registry, 'addCronJob', (add, [name, job]) => {
      detach(job);
      return add(name, job);
    });
  }
}
