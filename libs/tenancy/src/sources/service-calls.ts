import { Injectable } from '@nestjs/common';
import { AmbientContext } from '../context/ambient-context.js';

/** The tenant that a calling service runs as. */
export interface TenantClaim {
  /** Undefined for a caller that has none on purpose. */
  readonly tenant: string | undefined;
  /** Whether it is known to come from a server of this deployment. */
  readonly isProved: boolean;
}

/** Where `deploy` and tenancy meet. An app without the pool manager has none. */
@Injectable()
export class ServiceCallTenants {
  /** Reads the claim of the adapter's request, if it is a call with one. Set it in a constructor. */
  claimOf: ((request: object) => TenantClaim | undefined) | undefined = undefined;

  constructor(private readonly context: AmbientContext) {}

  /** What a call that is made now should claim. Undefined if nothing here has settled the tenant. */
  current(): TenantClaim | undefined {
    const { tenant, isWithheld, refusal } = this.context.current;
    const isSettled = tenant !== undefined || isWithheld === true || refusal !== undefined;
    return isSettled ? { tenant, isProved: true } : undefined;
  }
}
