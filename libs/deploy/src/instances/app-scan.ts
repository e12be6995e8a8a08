import { scanListenerModule } from '@keel/platform';
import type { Type } from '@nestjs/common';
import { PoolsModule } from '../pools/pools.module.js';
import type { ServerPlan } from '../topology/server-plan.js';
import { FeatureModules } from './feature-modules.js';
import type { ServiceModules } from './service-modules.js';

/** Does what must wait until Nest has found the app's own modules, and come before it builds them. */
export function appScanModule(plan: ServerPlan, chain: ServiceModules): Type {
  const pools = plan.local.flatMap(({ entry, implementation }) =>
    'pool' in implementation ? { ...entry, type: implementation.pool } : [],
  );
  return scanListenerModule({
    extraModule: async (modules) =>
      pools.length > 0 ? await PoolsModule.of(pools, modules) : undefined,
    scanned: (modules) => {
      new FeatureModules(plan, chain, modules).adopt();
      plan.positions.throwIfAny(plan.issues);
    },
  });
}
