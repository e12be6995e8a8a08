import { DbError } from '@keel/db-errors';
import { BooleanOption, DurationOption, parseOptions, type Duration } from '@keel/options';
import type { CallerContext } from '@keel/postgres';
import { withDeadline } from '@keel/promises';
import { assertSoleUser, type SchemaUsers } from './drop-guard.js';
import type { SchemaAccess } from './migration-track.js';
import { TenantSchema } from './tenant-schema.js';

/** Options of `TenantAdmin.offboard`. */
export interface OffboardOptions {
  /** Drops the tenant's schema with all that is in it, if nobody else uses it. Default false. */
  dropData?: boolean;
  /** How long to wait for its running work, and then for its tables' locks. Default 30 seconds. */
  timeout?: Duration;
}

class OffboardSchema {
  @BooleanOption()
  dropData: boolean = false;

  @DurationOption({ min: 1 })
  timeout: number = 30_000;
}

export interface OffboardHost extends SchemaAccess, SchemaUsers {
  readonly context: Pick<CallerContext, 'current'>;
}

/** @param assertKnown Called once the directory has been read again. */
export async function offboard(
  host: OffboardHost,
  id: string,
  options: OffboardOptions,
  assertKnown: () => Promise<void>,
): Promise<void> {
  const { dropData, timeout } = parseOptions('offboard', OffboardSchema, options);
  const { tenant, scope } = host.context.current;
  if (tenant === id && scope?.state === 'open') {
    const message = 'offboard() would wait for the transaction that it is in. Call it outside.';
    throw new DbError('invalid-argument', message);
  }
  await host.directory.refresh(dropData ? undefined : id);
  await assertKnown();
  if (!dropData) return unregister(host, id, timeout);
  const { target } = await host.tenants.resolve(id);
  assertSoleUser(host, id, target);
  await TenantSchema.use(host, target, async (schema) => {
    // While the server is down, the tenant stays registered, so that the call can be repeated.
    await schema.assertDroppable(id);
    await unregister(host, id, timeout);
    await schema.drop(id, timeout, async () => {
      await host.directory.refresh();
      assertSoleUser(host, undefined, target);
    });
  });
}

async function unregister(host: OffboardHost, id: string, timeout: number): Promise<void> {
  await host.directory.remove(id);
  const message =
    `The tenant ${JSON.stringify(id)} is unregistered, but its work was still running after ` +
    `${timeout} ms. Nothing was dropped. To try again, onboard it first.`;
  const drained = host.tenants.drained(id);
  await withDeadline(drained, timeout, () => new DbError('drain-timeout', message));
}
