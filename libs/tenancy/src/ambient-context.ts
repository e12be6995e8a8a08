import { AsyncLocalStorage } from 'node:async_hooks';
import { DbError, MissingTenantError } from '@keel/db-errors';

/** What a call inherits from the code around it. It is replaced, never changed. */
export interface Ambient<Scope = unknown> {
  readonly tenant: string | undefined;
  /** Whether `tenantFrom` has looked at a request, so that a missing tenant is the client's fault. */
  readonly isFromRequest?: boolean;
  /** The open transaction. It shares the tenant's storage, since each storage slows every promise. */
  readonly scope: Scope | undefined;
}

const NOTHING: Ambient<never> = { tenant: undefined, isFromRequest: false, scope: undefined };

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

export function requireTenant({ tenant, isFromRequest }: Ambient): string {
  if (tenant !== undefined) return tenant;
  if (isFromRequest) throw new MissingTenantError();
  throw new DbError(
    'no-tenant',
    'There is no current tenant. In a handler, set the tenantFrom option. In a guard, a ' +
      'middleware, a job or a script, use DbPoolManager.runAsTenant(id, work).',
  );
}
