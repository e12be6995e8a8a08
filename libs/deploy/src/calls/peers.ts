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
export type FreshHeaders = () => OutgoingHttpHeaders;

/** Gives those of a call that is made now, if it has a proof or a tenant to send. */
export type Introduction = (call: Omit<ProvedCall, 'tenant'>) => FreshHeaders | undefined;

/** Who has sent a request. */
export interface Sender {
  /** `presumed` is one that speaks as a server of a deployment with no secret to prove that by. */
  readonly trust: 'proved' | 'presumed' | 'outside';
  readonly claim: TenantClaim | undefined;
}

const OUTSIDER: Sender = { trust: 'outside', claim: undefined };

/** Tells the deployment's other servers who is calling and for which tenant, and reads that there. */
@Injectable()
export class Peers {
  private readonly proofs: CallProofs;
  private readonly unproved: Sender['trust'];
  private readonly senders = new WeakMap<IncomingMessage, Sender>();

  constructor(
    @Inject(SERVER_PLAN) private readonly plan: ServerPlan,
    private readonly hook: RequestHook,
    @Optional() @Inject(ServiceCallTenants) private readonly tenants?: ServiceCallTenants,
  ) {
    this.proofs = new CallProofs(plan.calls.secret);
    this.unproved = plan.hasPeers && plan.calls.secret.length === 0 ? 'presumed' : 'outside';
    if (tenants) tenants.claimOf = (request) => this.senderOf(request).claim;
  }

  /** Of the adapter's request. The first time, its body must be parsed and not yet changed. */
  senderOf(request: { readonly body?: unknown }): Sender {
    const raw = nodeRequest(request);
    const method = raw.headers[METHOD_HEADER];
    if (typeof method !== 'string') return OUTSIDER;
    const sender = this.senders.get(raw) ?? this.identify(raw, method, request.body);
    this.senders.set(raw, sender);
    return sender;
  }

  introduction(): Introduction {
    const currentRequest = this.hook.trackRequests();
    return (call) => {
      // A server that has settled no tenant passes its own caller's on, and vouches for no more than it knows.
      const request = currentRequest()?.request;
      const claim = this.tenants?.current() ?? (request && this.senders.get(request)?.claim);
      if (!claim && this.plan.calls.secret.length === 0) return undefined;
      const tenant = claim && encodeTenant(claim.tenant);
      return () => {
        const proof = this.proofs.make({ ...call, tenant: claim?.isProved ? tenant : undefined });
        return {
          ...(claim && { [TENANT_HEADER]: tenant }),
          ...(proof && { [PROOF_HEADER]: proof }),
        };
      };
    };
  }

  private identify(raw: IncomingMessage, method: string, body: unknown): Sender {
    const { [TENANT_HEADER]: header, [PROOF_HEADER]: proof } = raw.headers;
    const tenant = typeof header === 'string' ? header : undefined;
    const proved =
      proof === undefined
        ? undefined
        : this.proofs.accept(proof, {
            verb: raw.method ?? '',
            path: originalUrlOf(raw) ?? '',
            method,
            tenant,
            headers: raw.headers,
            // The caller wrote it with JSON.stringify, so this gives the same text.
            body: hasBody(raw) ? JSON.stringify(body ?? null) : '',
          });
    const isProved = proved?.tenant !== undefined;
    return {
      trust: proved ? 'proved' : this.unproved,
      claim: tenant === undefined ? undefined : { tenant: decodeTenant(tenant), isProved },
    };
  }
}

function hasBody({ headers }: IncomingMessage): boolean {
  return Number(headers['content-length']) > 0 || headers['transfer-encoding'] !== undefined;
}
