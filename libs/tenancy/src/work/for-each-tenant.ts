import { UnknownTenantError } from '@keel/db-errors';
import { explained, IntegerOption, Option, parseOptions } from '@keel/options';
import { IsInstance } from 'class-validator';
import type { AmbientContext } from '../context/ambient-context.js';
import type { TenancyHost } from '../context/tenancy-host.js';

/** Options of `forEachTenant` and `@ForEachTenant`. */
export interface ForEachTenantOptions {
  /** How many tenants' work may run at once. Default 4. */
  concurrency?: number | string;
  /** Once it aborts, no more work starts. Default: none. */
  signal?: AbortSignal;
}

/** What became of one tenant's work. It is `skipped` after an abort, at shutdown, or if the tenant has gone. */
export type TenantResult<T> =
  | { readonly tenantId: string; readonly status: 'fulfilled'; readonly value: T }
  | { readonly tenantId: string; readonly status: 'rejected'; readonly error: unknown }
  | { readonly tenantId: string; readonly status: 'skipped' };

export class ForEachTenantSchema {
  @IntegerOption({ min: 1 })
  concurrency: number = 4;

  @IsInstance(
    AbortSignal,
    explained('is not an AbortSignal.', { hint: "Pass a controller's signal." }),
  )
  @Option()
  signal?: AbortSignal;
}

/** @throws ConfigError */
export function readForEachOptions(
  subject: string,
  options: unknown,
): Readonly<ForEachTenantSchema> {
  return parseOptions(subject, ForEachTenantSchema, options);
}

/** Gives the results in the order of the tenants. It never rejects. */
export async function runForEachTenant<T>(
  context: AmbientContext,
  host: TenancyHost,
  work: (tenantId: string) => T | PromiseLike<T>,
  { concurrency, signal }: Readonly<ForEachTenantSchema>,
): Promise<TenantResult<T>[]> {
  const runOne = async (tenantId: string): Promise<TenantResult<T>> => {
    if (signal?.aborted || host.isShuttingDown()) return { tenantId, status: 'skipped' };
    let hasStarted = false;
    host.workStarted();
    try {
      await host.assertKnown(tenantId);
      hasStarted = true;
      const value = (await context.switching(tenantId, undefined, () => work(tenantId))) as T;
      return { tenantId, status: 'fulfilled', value };
    } catch (error) {
      const hasGone = !hasStarted && error instanceof UnknownTenantError;
      return hasGone ? { tenantId, status: 'skipped' } : { tenantId, status: 'rejected', error };
    } finally {
      host.workEnded();
    }
  };
  const ids = host.tenantIds();
  const queue = ids.entries();
  const results: TenantResult<T>[] = [];
  const takeTurns = async (): Promise<void> => {
    for (const [index, id] of queue) results[index] = await runOne(id);
  };
  await Promise.all(Array.from({ length: Math.min(concurrency, ids.length) }, takeTurns));
  return results;
}
