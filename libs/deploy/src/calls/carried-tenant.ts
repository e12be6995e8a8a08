import type { IncomingMessage, OutgoingHttpHeaders } from 'node:http';
import { nodeRequest, originalUrlOf, RequestHook } from '@keel/platform';
import {
  decodeTenant,
  encodeTenant,
  ServiceCallTenants,
  TENANT_HEADER,
  type TenantClaim,
} from '@keel/tenancy';
import { Inject, Injectable, Optional } from '@nestjs/common';
import { SERVER_PLAN, type ServerPlan } from '../topology/server-plan.js';
import { CallProofs, PROOF_HEADER, type ProvedCall } from '../wire/call-proof.js';
import { METHOD_HEADER } from '../wire/protocol.js';

/** Gives the headers of one attempt, since a receiver believes each proof only once. */
export type TenantHeaders = () => OutgoingHttpHeaders;

/** Gives those of a call that is made now, if it has a tenant to name. */
export type TenantCarrier = (call: Omit<ProvedCall, 'tenant'>) => TenantHeaders | undefined;

/** Takes the current tenant along on a call to another server of the deployment, and reads it there. */
@Injectable()
export class CarriedTenant {
  private readonly proofs: CallProofs;
  private readonly claims = new WeakMap<IncomingMessage, TenantClaim>();

  constructor(
    @Inject(SERVER_PLAN) plan: ServerPlan,
    private readonly hook: RequestHook,
    @Optional() @Inject(ServiceCallTenants) private readonly tenants?: ServiceCallTenants,
  ) {
    this.proofs = new CallProofs(plan.calls.secret);
    if (tenants) tenants.claimOf = (request) => this.claimOf(request);
  }

  /** The claim of the adapter's request, if it is a call that makes one. Its body must be parsed. */
  claimOf(request: { readonly body?: unknown }): TenantClaim | undefined {
    const raw = nodeRequest(request);
    const { [TENANT_HEADER]: tenant, [METHOD_HEADER]: method, [PROOF_HEADER]: proof } = raw.headers;
    if (typeof tenant !== 'string' || typeof method !== 'string') return undefined;
    let claim = this.claims.get(raw);
    if (!claim) {
      const isProved =
        proof !== undefined &&
        this.proofs.accept(proof, {
          verb: raw.method ?? '',
          path: originalUrlOf(raw) ?? '',
          method,
          tenant,
          // The caller wrote it with JSON.stringify, so this gives the same text.
          body: hasBody(raw) ? JSON.stringify(request.body ?? null) : '',
        });
      this.claims.set(raw, (claim = { tenant: decodeTenant(tenant), isProved }));
    }
    return claim;
  }

  carrier(): TenantCarrier {
    const currentRequest = this.hook.trackRequests();
    return (call) => {
      // A server that has settled no tenant passes its own caller's on, and vouches for no more than it knows.
      const request = currentRequest()?.request;
      const claim = this.tenants?.current() ?? (request && this.claims.get(request));
      if (!claim) return undefined;
      const tenant = encodeTenant(claim.tenant);
      return () => {
        const proof = claim.isProved ? this.proofs.make({ ...call, tenant }) : undefined;
        return { [TENANT_HEADER]: tenant, ...(proof && { [PROOF_HEADER]: proof }) };
      };
    };
  }
}

function hasBody({ headers }: IncomingMessage): boolean {
  return Number(headers['content-length']) > 0 || headers['transfer-encoding'] !== undefined;
}
