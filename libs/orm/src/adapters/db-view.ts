import { DbError } from '@keel/db-errors';
import { DbHandle, isPrivateKey, isTenantKey, type Caller, type Db } from '@keel/postgres';

const NOBODY: Caller = { tenant: undefined, scope: undefined };

/** A cache's key that no other owner can spell. The 1 is the version of this format. */
export function cacheKeyOf(owner: string, name: string): string {
  return `keel1:${JSON.stringify(owner)}:${name}`;
}

/** What an ORM's adapter needs to know of its Db, to keep apart what the ORM remembers. */
export class DbView {
  readonly db: DbHandle;
  /** Whether its calls go wherever the current tenant is. */
  readonly followsTenant: boolean;
  /** False for a named pool or a DSN. A held connection may be a tenant's. */
  readonly servesTenants: boolean;

  /** @param user The function that was given `db`, for the message. */
  constructor(user: string, db: Db) {
    if (!(db instanceof DbHandle)) {
      throw new DbError(
        'invalid-argument',
        `${user} takes a Db first, and the ORM's options second. Add inject: [TenantDb] beside useFactory.`,
      );
    }
    this.db = db;
    const fixed = this.keyFor(NOBODY);
    this.followsTenant = fixed === undefined;
    this.servesTenants = fixed === undefined || isTenantKey(fixed) || isPrivateKey(fixed);
  }

  get caller(): Caller {
    return this.db.context.current;
  }

  /** Whose data a call made here would reach. Undefined where it would lack a tenant. */
  get key(): string | undefined {
    const { caller } = this;
    // Asked often, so the usual case builds no error.
    return this.followsTenant && caller.tenant === undefined ? undefined : this.keyFor(caller);
  }

  /** As `key`, but throws what a query would. */
  requireKey(): string {
    return this.db.keyFor(this.caller);
  }

  /** Whether a call made here would join one of our transactions. */
  get isInTransaction(): boolean {
    if (this.followsTenant && this.caller.tenant === undefined) return false;
    return this.db.joined() !== undefined;
  }

  /** As `cacheKeyOf`, but a Db that serves no tenant leaves the name as it is. */
  cacheKey(name: string, owner: string = this.requireKey()): string {
    return this.servesTenants ? cacheKeyOf(owner, name) : name;
  }

  private keyFor(caller: Caller): string | undefined {
    try {
      return this.db.keyFor(caller);
    } catch (error) {
      if ((Object(error) as { code?: unknown }).code === 'no-tenant') return undefined;
      throw error;
    }
  }
}
