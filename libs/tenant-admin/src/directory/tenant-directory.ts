import { isDeepStrictEqual } from 'node:util';
import { parseDsn, type DbTarget, type TenantRegistry } from '@keel/postgres';
import type { Placement } from './placement.js';

/** A tenant that is on record with a target that this process cannot use. */
export interface FaultyTenant {
  readonly schema: string | undefined;
  readonly error: Error;
}

/** Where changes to the tenant map are kept. Each shows in this process's registry on return. */
export abstract class TenantDirectory {
  abstract readonly faulty: ReadonlyMap<string, FaultyTenant>;
  /** Catches up with other instances' changes to one tenant, or to all. */
  abstract refresh(id?: string): Promise<void>;
  /** Leaves a tenant that is already registered as it is. */
  abstract add(id: string, placement: Placement): Promise<void>;
  /** Does not bring back a tenant that has been removed. */
  abstract replace(id: string, placement: Placement): Promise<void>;
  /** Settles without waiting for the tenant's running work. */
  abstract remove(id: string): Promise<void>;
}

/** The directory of an app with no catalog: this process's memory. */
export class LocalDirectory extends TenantDirectory {
  readonly faulty: ReadonlyMap<string, FaultyTenant> = new Map();

  constructor(private readonly tenants: TenantRegistry) {
    super();
  }

  refresh(): Promise<void> {
    return Promise.resolve();
  }

  add(id: string, { target }: Placement): Promise<void> {
    this.tenants.set(id, this.tenants.get(id) ?? target);
    return Promise.resolve();
  }

  replace(id: string, { target }: Placement): Promise<void> {
    if (this.tenants.get(id)) this.tenants.set(id, target);
    return Promise.resolve();
  }

  remove(id: string): Promise<void> {
    void this.tenants.remove(id);
    return Promise.resolve();
  }
}

export function isSameTarget(one: DbTarget, other: DbTarget): boolean {
  return isDeepStrictEqual(meaningOf(one), meaningOf(other));
}

/** Whether two targets agree on TLS and on the pooler. A password function may be made anew. */
export function hasSameSafety(one: DbTarget, other: DbTarget): boolean {
  return (
    isDeepStrictEqual(one.ssl, other.ssl) && (one.pooler ?? 'auto') === (other.pooler ?? 'auto')
  );
}

function meaningOf({ dsn, schema, settings = {}, replicas = [] }: DbTarget): unknown {
  return [
    schema,
    { ...settings },
    [dsn, ...replicas].map((each) => parseDsn(typeof each === 'string' ? each : each.dsn).key),
  ];
}
