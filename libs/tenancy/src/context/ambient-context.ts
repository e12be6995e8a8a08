import { AsyncLocalStorage } from 'node:async_hooks';
import { DbError, MissingTenantError } from '@keel/db-errors';
import type { Enter } from './lazy-results.js';

/** What a call inherits from the code around it. It is replaced, never changed. */
export interface Ambient<Scope = unknown> {
  readonly tenant: string | undefined;
  /** Whether `tenantFrom` has looked at a request, so that a missing tenant is the client's fault. */
  readonly isFromRequest?: boolean;
  /** What using the tenant throws, where there is none because two were named. */
  readonly refusal?: () => Error;
  /** Whether there is none on purpose, so that a remote service must not find one of its own. */
  readonly isWithheld?: boolean;
  /** Whether a cache interceptor is serving a route that is the same for all. */
  readonly sharesCache?: boolean;
  /** The open transaction. It shares the tenant's storage, since each storage slows every promise. */
  readonly scope: Scope | undefined;
}

const NOTHING: Ambient<never> = { tenant: undefined, scope: undefined };

/** The start of work that is no caller's: that of the tenant that it names, or of none. */
export function ownWork(tenant: string | undefined): Ambient<never> {
  return { tenant, isWithheld: tenant === undefined, scope: undefined };
}

/** One app's current tenant and transaction. */
export class AmbientContext<Scope = unknown> {
  private readonly storage = new AsyncLocalStorage<Ambient<Scope>>();

  get current(): Ambient<Scope> {
    return this.storage.getStore() ?? NOTHING;
  }

  get tenant(): string | undefined {
    return this.current.tenant;
  }

  run<T>(ambient: Ambient<Scope>, work: () => T): T {
    return this.storage.run(ambient, work);
  }

  /** The way into an ambient, for use again and again. */
  entering(ambient: Ambient<Scope> = this.current): Enter {
    return (work) => this.storage.run(ambient, work);
  }

  /** Awaits inside the context, because query builders start work only when `then` is called. */
  within<T>(ambient: Ambient<Scope>, work: () => T | PromiseLike<T>): Promise<T> {
    return this.storage.run(ambient, async () => await work());
  }

  /** Runs work that is done on behalf of no one caller. */
  detached<T>(work: () => T | PromiseLike<T>): Promise<T> {
    return this.within(NOTHING, work);
  }

  /** Before Node 24, every promise in the process pays for each storage until it is disabled. */
  close(): void {
    this.storage.disable();
  }
}

export function requireTenant({ tenant, isFromRequest, refusal }: Ambient): string {
  if (tenant !== undefined) return tenant;
  if (refusal) throw refusal();
  if (isFromRequest) throw new MissingTenantError();
  throw new DbError(
    'no-tenant',
    'There is no current tenant. In a handler, set the tenantFrom option. A guard has one only ' +
      'from a source that needs no user. Elsewhere, use DbPoolManager.runAsTenant(id, work), ' +
      '@WithTenant or @ForEachTenant.',
  );
}
