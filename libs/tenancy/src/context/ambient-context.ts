import { AsyncLocalStorage } from 'node:async_hooks';
import { DbError, MissingTenantError } from '@keel/db-errors';
import { confine, type Enter } from './lazy-results.js';

/** What a call inherits from the code around it. It is replaced, never changed. */
export interface Ambient<Scope = unknown> {
  readonly tenant: string | undefined;
  /** Whether `tenantFrom` has looked at a request, so that a missing tenant is the client's fault. */
  readonly isFromRequest?: boolean;
  /** What using the tenant throws, where there is none because two were named. */
  readonly refusal?: () => Error;
  /** Whether there is none on purpose, so that a remote service must not find one of its own. */
  readonly isWithheld?: boolean;
  /** The reply that a cache interceptor is waiting for. */
  readonly reply?: CachedReply | undefined;
  /** The open transaction. It shares the tenant's storage, since each storage slows every promise. */
  readonly scope: Scope | undefined;
}

/** A reply on its way to a cache. */
export interface CachedReply {
  /** `Orders.list`, for messages. */
  readonly route: string;
  /** Whose key it will have. */
  readonly tenant: string | undefined;
  readonly isShared: boolean;
  /** Whether its handler has turned to another tenant, of which the key says nothing. */
  isMixed: boolean;
  readonly outer: CachedReply | undefined;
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

  /**
   * Runs a caller's work as another tenant, or as none. So does what it gives that starts only later.
   * @param scope The transaction that it may join.
   */
  switching(tenant: string | undefined, scope: Scope | undefined, work: () => unknown): unknown {
    if (tenant !== undefined) this.noteUseOf(tenant);
    const enter = this.entering({ ...ownWork(tenant), scope, reply: this.current.reply });
    return confine(enter, () => this.entering(), work);
  }

  /** Call it wherever the app's code names a tenant itself. */
  noteUseOf(tenant: string): void {
    for (let { reply } = this.current; reply; reply = reply.outer) {
      if (reply.tenant !== tenant) reply.isMixed = true;
    }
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
