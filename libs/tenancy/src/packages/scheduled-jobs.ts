// A timer belongs to whoever started it last, which may be a request that only restarts a job.
import { relyOn } from '@keel/platform';
import type { DiscoveryService } from '@nestjs/core';
import { LRUCache } from 'lru-cache';
import { ownWork, type Ambient, type AmbientContext } from '../context/ambient-context.js';
import { hasMembers, instancesWith } from '../context/instances-with.js';
import type { Enter } from '../context/lazy-results.js';
import { wrapMethod } from './shared-class.js';

const MOST_NAMES = 10_000;

/** How @nestjs/schedule's registry adds and lists each kind, and the method that runs one tick. */
const KINDS = [
  { add: 'addCronJob', list: 'getCronJobs', tick: 'fireOnTick' },
  { add: 'addInterval', list: 'getIntervals', tick: '_onTimeout' },
  { add: 'addTimeout', list: 'getTimeouts', tick: '_onTimeout' },
] as const;

type Listing = () => Iterable<string | [string, object]> | undefined;

/**
 * Makes a job of the registry tick as the tenant that added it, whoever restarts it. A name that was
 * once added with no tenant is the whole app's, so a job that replaces it has none either.
 */
export function pinScheduledJobs(
  discovery: DiscoveryService,
  context: AmbientContext,
  apart: Enter,
): void {
  const owners = new WeakMap<object, Ambient>();
  const pinTicks = (job: object, tick: string, tenant: string | undefined): boolean => {
    const run = (call: (...args: unknown[]) => unknown, args: unknown[]): unknown =>
      apart(() => context.run(owners.get(job) as Ambient, () => call(...args)));
    const isPinned = owners.has(job) || wrapMethod(job, tick, run);
    if (isPinned) owners.set(job, ownWork(tenant));
    return isPinned;
  };
  for (const registry of instancesWith(discovery, [...KINDS.map(({ add }) => add), 'doesExist'])) {
    for (const { add, list, tick } of KINDS) {
      const common = new LRUCache<string, true>({ maxSize: MOST_NAMES, sizeCalculation: () => 1 });
      const pin = (name: string, job?: object): void => {
        const replacesCommon = common.has(name);
        const tenant = replacesCommon ? undefined : context.tenant;
        if (tenant === undefined) common.set(name, true);
        if (hasMembers(job, ['setTime', 'nextDate'])) {
          // The registry writes that name on the job, whether or not its class still calls it.
          relyOn(
            '@nestjs/schedule',
            'a cron job runs its ticks in another way',
            () => tick in Object.getPrototypeOf(job) && pinTicks(job, tick, tenant),
          );
        } else if (replacesCommon && typeof job === 'object') {
          // No timer is restarted, so only one that replaces another can have the wrong tenant.
          pinTicks(job, tick, undefined);
        }
      };
      for (const entry of (Reflect.get(registry, list) as Listing).call(registry) ?? []) {
        if (typeof entry === 'string') pin(entry);
        else pin(...entry);
      }
      wrapMethod<[string, object]>(registry, add, (call, [name, job]) => {
        const added = call(name, job);
        pin(name, job);
        return added;
      });
    }
  }
}
